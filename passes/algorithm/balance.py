"""Choose the weight of the second-order variable, and that of a carried source."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.sources import Feed, Inject, by_moment
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.carry_source import feed_for, leaving_to, step_count
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.algorithm.isolate_signal import best_reference
from qlbm_compiler.passes.base import Context, required, update
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.padding import padded_size

_ROUNDS = 20
_RATES = 2.0 ** (np.arange(-96, 17) / 8)
"""The feeds that are tried, times the steps. A slower one would lose digits in its angles."""
_SHARES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98)


class _Run(NamedTuple):
    steps: int
    rest: float
    part: Part | None
    """Set if the rest state is a reference that is still to be chosen."""
    sites: int
    at_outlets: float
    """The coupling at outlets over beta. It has no room, so its cost is of first order in 1 / lambda."""

    def weights(self, linear: float, product: float, beta: float) -> tuple[float, float]:
        """The norm of the rest state, and lambda.

        The product (1 + beta^2 / lambda^2)^T (|f|^2 + lambda^2 |d|^4) is least at the root of a quadratic in lambda^2.
        """
        rest = self.rest

        def best_for(rest: float) -> float:
            weight = 0.0
            for _ in range((_ROUNDS // 2 if self.at_outlets else 1) if beta and product else 0):
                # Near the best lambda, outlets act like a larger beta.
                strength = math.sqrt(beta**2 + abs(self.at_outlets * beta) * weight)
                middle, spread = (self.steps - 1) * strength**2 / 2, math.sqrt(self.steps) * strength
                weight = math.sqrt(middle + math.hypot(middle, spread * math.hypot(rest, linear) / product))
            return weight

        for _ in range(_ROUNDS if self.part else 0):
            assert self.part
            load = math.hypot(linear, best_for(rest) * product)
            rest = math.copysign(best_reference(self.part, load, self.sites), rest)
        return rest, best_for(rest)

    def log_shots(self, linear: float, product: float, beta: float) -> float:
        """Up to a constant, with the best weights."""
        rest, weight = self.weights(linear, product, beta)
        noise = 1 + self.part.strength**2 * self.sites / rest**2 if self.part else 1
        share = abs(beta / weight) if weight else 0
        lost = self.steps * (math.log1p(share**2) + 2 * math.log1p(abs(self.at_outlets) * share))
        return lost + math.log(noise * (rest**2 + linear**2 + (weight * product) ** 2))


@follows_meaning
def balance(program: Program, context: Context) -> Program:
    """Store lambda d (x) d, with the lambda that keeps the most shots. A signed program's reference is chosen with it.

    A larger lambda takes amplitude from f at the start, and a smaller one costs more in every collision. A slower feed
    of a source does the same.
    """
    prepare = required(program, PrepareMoments, balance, "after moment-collision")
    readout, inject = program.find(ReadSignal), program.find(Inject)
    sites = math.prod(padded_size(program.encoding.size) if prepare.padding else program.encoding.size)
    part = readout.part if readout and readout.density and not readout.part.roots else None
    collide = program.find(CollideMoments)
    at_outlets = collide.outlet_ratio * collide.loss if collide and collide.outlets else 0.0
    run = _Run(step_count(program), prepare.rest, part, sites, at_outlets)
    if not prepare.deviation.norm():
        return program
    if inject:
        program = _with_best_feed(program, prepare, inject.feed, run)
        prepare = required(program, PrepareMoments, balance, "after moment-collision")
    collide, (linear, product) = program.find(CollideMoments), prepare.norms
    if not (collide and (inject or (collide.coupling and product))):
        return program
    rest, best = run.weights(linear, product, collide.coupling * prepare.balance / collide.loss)
    best = best or prepare.balance
    program = update(program, PrepareMoments, lambda op: replace(op, rest=rest, balance=best))
    return update(program, CollideMoments, lambda op: replace(op, coupling=op.coupling * prepare.balance / best))


def _with_best_feed(program: Program, prepare: PrepareMoments, old: Feed, run: _Run) -> Program:
    whole = leaving_to(required(program, CollideMoments, balance, "before any lowering"), 1 / old.survival)
    dimension, each = len(prepare.deviation.size), np.eye(prepare.deviation.components)
    # The entries of d, those of the source that collisions conserve, and its others.
    kinds = prepare.is_source * np.resize(by_moment((1, 2), dimension), len(each))
    first, second = (
        np.array([field.transformed(each[kinds == kind]).norm() for kind in range(3)])
        for field in (prepare.deviation, prepare.second)
    )

    def scales(feed: Feed) -> Array:
        return np.array([1, *np.divide(old.gains, feed.gains)])

    def log_shots(feed: Feed) -> float:
        collide, scale = leaving_to(whole, feed.survival), scales(feed)
        norm = math.hypot(*first * scale)
        product = norm * math.hypot(*second * scale) * (len(prepare.factors) - 1)
        fed = 2 * feed.rate * (len(prepare.factors) * (run.steps - 1) + 1)
        return fed + run.log_shots(norm * prepare.linear, product, collide.coupling * prepare.balance / collide.loss)

    best, shares = old, _SHARES if whole.spares_source else (0.0,)
    for _ in range(2):
        best = min((best._replace(rate=rate / run.steps) for rate in _RATES.tolist()), key=log_shots)
        best = min((feed_for(best.rate, whole, share) for share in shares), key=log_shots)
    deviation = prepare.deviation.transformed(each * scales(best)[kinds])
    program = update(program, PrepareMoments, lambda op: replace(op, deviation=deviation))
    program = update(program, CollideMoments, lambda op: leaving_to(op, best.survival / old.survival))
    return update(program, Inject, lambda op: replace(op, feed=best))
