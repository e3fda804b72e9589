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
from qlbm_compiler.passes.algorithm.carry_source import feed_for, step_count, with_relaxation_left_to_feed
from qlbm_compiler.passes.algorithm.isolate_signal import best_reference
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, follows_meaning, needs
from qlbm_compiler.passes.base import Context, update
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.padding import padded_size

_ROUNDS = 20
_RATES = 2.0 ** (np.arange(-96, 17) / 8)
"""The rates of feed that are tried, times the steps. A slower one would lose digits in its angles."""
_SHARES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98)
"""The shares of the relaxation that are tried for the feed."""


class _ShotModel(NamedTuple):
    """How the shots of a run depend on lambda. beta is the relative coupling at lambda = 1."""

    steps: int
    rest: float
    part: Part | None
    """Set if the rest state is a reference that is still to be chosen."""
    sites: int
    at_boundaries: float
    """The strength of the boundary terms over beta. They get no help from relaxation, so they cost 1 / lambda."""

    def weights(self, linear: float, product: float, beta: float) -> tuple[float, float]:
        """The best norm of the rest state and the best lambda, for these norms of d and d (x) d.

        The product (1 + beta^2 / lambda^2)^T (|f|^2 + lambda^2 |d|^4) is least at the root of a quadratic in lambda^2.
        """
        rest = self.rest

        def best_for(rest: float) -> float:
            weight = 0.0
            for _ in range((_ROUNDS // 2 if self.at_boundaries else 1) if beta and product else 0):
                # Near the best lambda, boundary terms act like a larger beta.
                strength = math.sqrt(beta**2 + abs(self.at_boundaries * beta) * weight)
                middle, spread = (self.steps - 1) * strength**2 / 2, math.sqrt(self.steps) * strength
                weight = math.sqrt(middle + math.hypot(middle, spread * math.hypot(rest, linear) / product))
            return weight

        for _ in range(_ROUNDS if self.part else 0):
            assert self.part
            load = math.hypot(linear, best_for(rest) * product)
            rest = math.copysign(best_reference(self.part, load, self.sites), rest)
        return rest, best_for(rest)

    def log_shots(self, linear: float, product: float, beta: float) -> float:
        """The logarithm of the shots that are needed with the best weights, up to a constant."""
        rest, weight = self.weights(linear, product, beta)
        noise = 1 + self.part.strength**2 * self.sites / rest**2 if self.part else 1
        share = abs(beta / weight) if weight else 0
        lost = self.steps * (math.log1p(share**2) + 2 * math.log1p(self.at_boundaries * share))
        return lost + math.log(noise * (rest**2 + linear**2 + (weight * product) ** 2))


@follows_meaning
@needs(after=[MOMENT_COLLISION])
def balance(program: Program, context: Context) -> Program:
    """Store lambda d (x) d, with the lambda that keeps the most shots. A signed program's reference is chosen with it.

    A larger lambda takes amplitude from f at the start, and a smaller one costs more in every collision. A slower feed
    of a source does the same.
    """
    prepare = program.first(PrepareMoments)
    readout, inject = program.find(ReadSignal), program.find(Inject)
    sites = math.prod(padded_size(program.encoding.size) if prepare.positions.padding else program.encoding.size)
    part = readout.part if readout and readout.density and not readout.part.roots else None
    collide = program.find(CollideMoments)
    at_boundaries = (
        sum(abs(term.ratio) for term in collide.boundary_terms) * collide.relaxation.headroom if collide else 0.0
    )
    model = _ShotModel(step_count(program), prepare.rest, part, sites, at_boundaries)
    if not prepare.deviation.norm():
        return program
    if inject:
        program = _with_best_feed(program, prepare, inject.feed, model)
        prepare = program.first(PrepareMoments)
    collide, (linear, product) = program.find(CollideMoments), prepare.norms
    if not (collide and (inject or (collide.coupling.strength and product))):
        return program
    rest, best = model.weights(
        linear, product, collide.coupling.strength * prepare.product.balance / collide.relaxation.headroom
    )
    best = best or prepare.product.balance
    program = update(program, PrepareMoments, lambda op: replace(op, rest=rest).with_product(balance=best))
    return update(
        program, CollideMoments, lambda op: op.with_strength(op.coupling.strength * prepare.product.balance / best)
    )


def _with_best_feed(program: Program, prepare: PrepareMoments, old: Feed, model: _ShotModel) -> Program:
    whole = with_relaxation_left_to_feed(program.first(CollideMoments), 1 / old.kept)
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
        collide, scale = with_relaxation_left_to_feed(whole, feed.kept), scales(feed)
        norm = math.hypot(*first * scale)
        product = norm * math.hypot(*second * scale) * (len(prepare.factors) - 1)
        fed = 2 * feed.rate * (len(prepare.factors) * (model.steps - 1) + 1)
        return fed + model.log_shots(
            norm if prepare.linear else 0.0,
            product,
            collide.coupling.strength * prepare.product.balance / collide.relaxation.headroom,
        )

    best, shares = old, _SHARES if whole.relaxation.spares_source else (0.0,)
    for _ in range(2):
        best = min((best._replace(rate=rate / model.steps) for rate in _RATES.tolist()), key=log_shots)
        best = min((feed_for(best.rate, whole, share) for share in shares), key=log_shots)
    deviation = prepare.deviation.transformed(each * scales(best)[kinds])
    program = update(program, PrepareMoments, lambda op: replace(op, deviation=deviation))
    program = update(program, CollideMoments, lambda op: with_relaxation_left_to_feed(op, best.kept / old.kept))
    return update(program, Inject, lambda op: replace(op, feed=best))
