"""A flow in each of the forms in which a user can give it."""

import json

import numpy as np

from qlbm_compiler import load_case, make_case
from tests.support.cases import LATTICE

OF_POPULATIONS = ("array", "f.npy", "f.npz")
OF_MOMENTS = ("u.npz", "ux.npz", "u.csv", "u.vtk")


def case_of(flow, source="array", folder=None):
    """From Python if the source is `array`, and otherwise from a case file. Solid sites hold NaN."""
    keys = {"lattice": LATTICE[len(flow.size)], "size": flow.size, "tau": flow.tau, "steps": flow.steps}
    keys["quadratic"], obstacles = flow.quadratic, [dict(obstacle) for obstacle in flow.obstacles]
    for number, obstacle in enumerate(obstacles):
        if "values" in obstacle:
            obstacle["path"] = str(folder / f"mask{number}.npy")
            np.save(obstacle["path"], obstacle.pop("values"))
    populations = np.where(flow.solid[..., None], np.nan, flow.start.populations)
    if source == "array":
        return make_case(**keys, initial=populations, obstacles=obstacles)
    if source == "f.npy":
        np.save(folder / source, populations)
    elif source == "f.npz":
        np.savez(folder / source, f=populations)
    elif source != "keys":
        _write_moments(folder / source, *flow.start.moments, flow.solid)
    initial = flow.start.keys if source == "keys" else {"kind": "file", "path": source}
    lines = []
    for heading, table in [("", keys), ("[initial]", initial), *(("[[obstacles]]", table) for table in obstacles)]:
        lines += [heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    (folder / "case.toml").write_text("\n".join(lines))
    return load_case(folder / "case.toml")


def _write_moments(path, density, velocity, solid):
    axes = "xyz"[: solid.ndim]
    components = {f"u{axis}": np.where(solid, np.nan, velocity[..., n]) for n, axis in enumerate(axes)}
    rho = {} if (density == 1).all() else {"rho": np.where(solid, np.nan, density)}
    if path.name == "u.npz":
        np.savez(path, u=np.stack([*components.values()], axis=-1), **rho)
    elif path.name == "ux.npz":
        np.savez(path, **components, **rho)
    elif path.name == "u.csv":
        columns = dict(zip(axes, np.indices(solid.shape), strict=True)) | components | rho
        rows = np.transpose([column[~solid] for column in columns.values()])
        np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")
    else:
        # VTK stores x fastest, and its vectors have three components. Its text has no NaN.
        vectors = np.zeros((solid.size, 3))
        vectors[:, : solid.ndim] = velocity.reshape(solid.size, -1, order="F")
        extent = " ".join(map(str, (*solid.shape, 1, 1)[:3]))
        with path.open("w") as stream:
            stream.write(f"# vtk DataFile Version 3.0\nflow\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {extent}\n")
            stream.write("ORIGIN 0 0 0\nSPACING 1 1 1\n")
            np.savetxt(stream, vectors, "%.17g", header=f"POINT_DATA {solid.size}\nVECTORS u double", comments="")
            heading = "SCALARS rho double\nLOOKUP_TABLE default"
            np.savetxt(stream, density.ravel(order="F"), "%.17g", header=heading, comments="")
