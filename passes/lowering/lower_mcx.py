"""Multi-controlled X as a chain of Toffolis."""

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.logic import conjunction, negations


def lower_mcx(program: Program, context: Context) -> Program:
    """Gather the controls on clean ancillas with Margolus gates, for 6 CX a control."""
    return lower(program, Mcx, _chain)


def _chain(op: Mcx, work: Work) -> list[Gate]:
    if not op.controls:
        return [gate("x", op.target)]
    compute, last = negations(op.controls[-1:]), op.controls[-1][0]
    if len(op.controls) == 1:
        return [*compute, gate("cx", last, op.target), *compute]
    gather, product = conjunction(op.controls[:-1], work)
    compute += gather
    return [*compute, gate("margolus" if op.clean else "ccx", product, last, op.target), *adjoint(compute)]
