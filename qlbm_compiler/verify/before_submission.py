"""The check that a program must pass before it is sent to a device."""

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.physics.trust import final_concerns
from qlbm_compiler.verify.compiled import check_compiled, require_right
from qlbm_compiler.verify.pieces import THOROUGH


def check_before_submission(
    compiled: Compiled, progress: Progress = silent, *, may_be_unchecked: bool = False, may_be_inexact: bool = False
) -> tuple[list[str], list[str]]:
    """Refuse a program that is wrong, or of which nothing can be checked.

    Return notes of what was checked, and warnings of what was not.
    """
    verdict = check_compiled(compiled, THOROUGH, progress)
    if verdict.left_out and not verdict.covered and not may_be_unchecked:
        raise TooLargeError(
            f"nothing was checked, so nothing is sent: the check left out {', '.join(verdict.left_out)}. Use a smaller "
            "case, or add --unchecked to pay for gates that may be wrong"
        )
    doubts = [f"the check of the gates left out {part}" for part in verdict.left_out]
    if not may_be_inexact:
        require_right(compiled, verdict)
    elif not (verdict.solves_case or doubts):
        # A pass of the user's own may trade exactness on purpose.
        doubts.append(f"with your own passes the program is not exact: {verdict.reason}")
    if not isinstance(compiled, Experiment):  # Signed programs read negative populations as well as any.
        doubts += final_concerns(compiled.case)
    topic = "checked by a sample" if verdict.is_sampled else "checked"
    return [f"{topic}: {part}" for part in verdict.covered or ["nothing"]], doubts
