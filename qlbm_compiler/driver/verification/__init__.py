"""Check a program against its case: whole where that is quick, and otherwise piece by piece."""

from qlbm_compiler.driver.verification.files import verify_qasm
from qlbm_compiler.driver.verification.verdict import Verdict

__all__ = ["Verdict", "verify_qasm"]
