"""One named rewrite of the IR in each file.

A pass is a function `(program, context) -> program` that leaves its input alone. Tuning passes change how the flow is
encoded; lowering passes take the result to the target's gates.
"""

from qlbm_compiler.passes.base import Context, Pass, pass_name
from qlbm_compiler.passes.order import LOWERING, OPTIONAL, TUNING

__all__ = ["LOWERING", "OPTIONAL", "TUNING", "Context", "Pass", "pass_name"]
