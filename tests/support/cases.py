"""Cases for tests. The random ones have no symmetry that could hide a swapped axis or a reversed bit."""

from pathlib import Path

from qlbm_compiler import make_case

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
EXAMPLES = ROOT / "examples"
LATTICE = {1: "D1Q3", 2: "D2Q9", 3: "D3Q27"}


def random_case(*size, steps=2, tau=0.8, density=1.0, amplitude=0.2, seed=1, **keys):
    initial = {"kind": "random", "amplitude": amplitude, "density": density, "seed": seed}
    return make_case(lattice=LATTICE[len(size)], size=size, tau=tau, steps=steps, initial=initial, **keys)


def flow_case(kind, *size, steps=2, tau=0.8, obstacles=(), quadratic="consistent", **initial):
    keys = {"tau": tau, "steps": steps, "obstacles": obstacles, "quadratic": quadratic}
    return make_case(lattice=LATTICE[len(size)], size=size, initial={"kind": kind, **initial}, **keys)


def vortex(*size, steps=2, tau=5.0, **keys):
    return flow_case("taylor-green", *size, steps=steps, tau=tau, u_max=0.15, **keys)


def box(lower, upper):
    return {"shape": "box", "lower": lower, "upper": upper}


def write_case(path, initial='kind = "random"\namplitude = 0.3', lattice="D1Q3", size=(4,), steps=2, tau=0.8):
    text = f'lattice = "{lattice}"\nsize = {list(size)}\ntau = {tau}\nsteps = {steps}\n\n[initial]\n{initial}\n'
    path.write_text(text)
    return path


CHANNEL = {"bottom": "wall", "top": "wall"}


def cavity(speed):
    return {"left": "wall", "right": "wall", "bottom": "wall", "top": {"velocity": [speed, 0]}}


def driven_case(*size, steps=2, **keys):
    usual = {"initial": {"kind": "rest"}} | ({} if {"viscosity", "omega", "reynolds"} & set(keys) else {"tau": 0.8})
    return make_case(lattice=LATTICE[len(size)], size=size, steps=steps, **usual | keys)
