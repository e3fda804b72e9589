"""What a result file holds, whatever its format. With a case's scales, it is in physical units."""

from collections.abc import Iterable

from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.units import physical
from qlbm_compiler.readout.observables import has_flow, vorticity, vorticity_stderr
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

DRAGS = ("drags", "drags_stderr")
DAMPING = {part: [f"damping_{part}{end}" for end in ("", "_stderr", "_applied")] for part in ("linear", "quadratic")}
DISTORTION = {part: f"distortion_{part}" for part in DAMPING}


def site_arrays(result: Result | Reading) -> dict[str, Array]:
    """The entries that are given by site, apart from f and g."""
    return physical(result.units, _site_arrays(result))


def _site_arrays(result: Result | Reading) -> dict[str, Array]:
    if isinstance(result, Reading) and not has_flow(result):
        return present({**result.entries, "solid": result.solid}) if result.is_field else {}
    has_curl = len(result.size) > 1
    raw = {n: a for n, a in result.entries.items() if "_raw" in n} if isinstance(result, Reading) else {}
    return present(
        {
            "rho": result.rho,
            "u": result.u,
            "vorticity": vorticity(result) if has_curl else None,
            "rho_stderr": result.rho_stderr,
            "u_stderr": result.u_stderr,
            "vorticity_stderr": vorticity_stderr(result) if has_curl else None,
            **raw,
            "solid": result.solid,
        }
    )


def vectors(result: Result | Reading) -> dict[str, Array]:
    """The entries that belong to no site, with the axis last."""
    if isinstance(result, Reading):
        return {} if result.is_field else physical(result.units, dict(result.entries))
    return physical(result.units, present({name: getattr(result, name) for name in DRAGS}))


def real_vectors(result: Result | Reading) -> dict[str, Array]:
    """The `vectors`, with a complex one as its real and imaginary parts."""
    parts: dict[str, Array] = {}
    for name, vector in vectors(result).items():
        is_complex = vector.dtype.kind == "c"
        parts |= {f"{name}_real": vector.real, f"{name}_imag": vector.imag} if is_complex else {name: vector}
    return parts


def reliability(result: Result | Reading) -> dict[str, float]:
    """The figures that say how far to trust a result from shots. An exact result has none."""
    if result.acceptance_stderr is None:
        return {}
    figures = {"acceptance_stderr": result.acceptance_stderr, "too_few_shots": result.too_few_shots}
    if isinstance(result, Reading):
        for part, damping in result.damping.items():
            figures |= zip(DAMPING[part], damping, strict=True)
        figures |= {DISTORTION[part]: distortion for part, distortion in result.distortion.items()}
    return figures


def time_of(result: Result | Reading) -> float:
    return result.steps * result.units.dt if result.units else result.steps


def unit_names(result: Result | Reading, names: Iterable[str]) -> dict[str, str]:
    """The unit of each of these entries that has a physical one, under a name such as `u_units`."""
    units = result.units
    return {f"{name}_units": units.symbol(name) for name in names if units.symbol(name)} if units else {}


def is_by_channel(name: str) -> bool:
    """Whether the last index of this entry is a channel, and not an axis."""
    return name.startswith("f_")


def present(entries: dict[str, Array | None]) -> dict[str, Array]:
    return {name: value for name, value in entries.items() if value is not None}
