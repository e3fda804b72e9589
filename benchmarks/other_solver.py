"""The classical solver beside lbmpy's, which needs the `bench` extra and a C++ compiler."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.driving import CHANNEL, cavity_sides, driven
from benchmarks.report import Row
from qlbm_compiler import Case, solve
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.walls import Face


def _cases() -> Iterator[tuple[str, Case]]:
    trt: dict[str, Any] = {"collision": "trt", "magic": 0.2}
    post = {"shape": "box", "lower": [4, 3], "upper": [5, 4]}
    yield "a force, round a box", driven((12, 9), 200, force=[1e-4, 3e-5], sides=CHANNEL, obstacles=[post], **trt)
    yield "a lid", driven((11, 10), 200, sides=cavity_sides(0.1))
    yield "a lid, TRT", driven((11, 10), 200, sides=cavity_sides(0.1), **trt)
    inlet = {"shape": "box", "lower": [0, 0], "upper": [0, 8], "velocity": [0.05, 0.01]}
    yield "an inlet, and a box", driven((12, 9), 200, obstacles=[inlet, post], **trt)
    ends = {"left": {"velocity": [0.05, 0]}, "right": {"density": 1.01}}
    yield "an inlet and a pressure outlet", driven((12, 9), 200, obstacles=[post], sides=CHANNEL | ends, **trt)
    sides = CHANNEL | {"top": {"velocity": [0.05, 0, 0.02]}}
    yield "a lid and a force, D3Q27", driven((4, 6, 3), 50, sides=sides, force=[0, 1e-5, 1e-4], **trt)


def beside_lbmpy() -> list[Row]:
    return [
        {
            "flow": name,
            "steps": case.steps,
            "largest speed": float(np.nanmax(np.linalg.norm(case.lattice.macroscopic(ours)[1], axis=-1))),
            "largest difference in f": float(np.nanmax(np.abs(ours - _by_lbmpy(case)))),
        }
        for name, case in _cases()
        for ours in [solve(case, "bgk")]
    ]


def _by_lbmpy(case: Case) -> Array:
    """From rest at density 1, with TRT, the simple force model, and its own walls."""
    from lbmpy import ForceModel, LBMConfig, LBStencil, Method
    from lbmpy.boundaries import UBB, FixedDensity, NoSlip
    from lbmpy.lbstep import LatticeBoltzmannStep

    stencil, walls = LBStencil(case.lattice.name), case.walls
    assert walls
    forcing = {"force_model": ForceModel.SIMPLE, "force": tuple(case.force.mean())} if case.force else {}
    rates = [case.relaxation_rate, case.odd_relaxation_rate]
    config = LBMConfig(stencil, Method.TRT, relaxation_rates=rates, compressible=True, zero_centered=False, **forcing)
    step = LatticeBoltzmannStep(case.size, periodicity=True, lbm_config=config, time_step_order="collide_stream")
    for number in range(walls.obstacles):

        def covers(*centres: Array, number: int = number) -> Array:
            sites = (np.floor(centre).astype(int) % n for centre, n in zip(centres, case.size, strict=True))
            return np.asarray(walls.owners[tuple(sites)] == number)

        velocity, density, _ = walls.faces[number] if walls.faces else Face()
        wall = UBB(velocity, density=1.0) if velocity else FixedDensity(density) if density else NoSlip()
        step.boundary_handling.set_boundary(wall, mask_callback=covers)
    theirs = [stencil.index(channel) for channel in case.lattice.channels]
    step.data_handling.cpu_arrays[step.pdf_array_name][..., theirs] = case.lattice.weights
    step.run(case.steps)
    return np.asarray(step.data_handling.gather_array(step.pdf_array_name)[..., theirs])
