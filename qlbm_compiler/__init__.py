"""A compiler for the quantum lattice Boltzmann method with local Carleman linearization.

The names in `__all__`, here and in `qlbm_compiler.ir`, are the public API. docs/api.md describes them.
"""

from pathlib import Path as _Path

# In a checkout, passes/ and backends/ sit beside this folder rather than inside it.
if not (_Path(__file__).parent / "passes").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from qlbm_compiler.backends.jobs import Job, list_jobs, open_job
from qlbm_compiler.backends.targets import find_target, target_names
from qlbm_compiler.base.errors import AccuracyWarning, InputError, QlbmError, TooFewShotsWarning
from qlbm_compiler.base.version import __version__
from qlbm_compiler.driver.comparison import compare_readouts
from qlbm_compiler.driver.options import default_passes
from qlbm_compiler.driver.pipeline import compile_case
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.series import simulate_series
from qlbm_compiler.driver.simulation import simulate
from qlbm_compiler.driver.stats import program_stats
from qlbm_compiler.driver.submission import Plan, plan_job, plan_offline
from qlbm_compiler.driver.twirling import twirl
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Experiment
from qlbm_compiler.io.cases.case_file import load_case, make_case
from qlbm_compiler.io.json_files import load_counts, load_manifest
from qlbm_compiler.io.plots.animation import plot_series
from qlbm_compiler.io.plots.case import plot_case
from qlbm_compiler.io.plots.result import plot_result
from qlbm_compiler.io.results.files import load_result, save_result
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes import Context
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.readout.decoding import decode
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.observables import enstrophy, kinetic_energy, region_means, vorticity, vorticity_stderr
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.verify.files import verify_qasm

__all__ = [
    "AccuracyWarning",
    "Case",
    "CompiledProgram",
    "Context",
    "Experiment",
    "InputError",
    "Job",
    "Manifest",
    "Noise",
    "Plan",
    "QlbmError",
    "Reading",
    "Result",
    "Target",
    "TooFewShotsWarning",
    "__version__",
    "compare_readouts",
    "compile_case",
    "decode",
    "default_passes",
    "enstrophy",
    "find_target",
    "kinetic_energy",
    "list_jobs",
    "load_case",
    "load_counts",
    "load_manifest",
    "load_result",
    "make_case",
    "open_job",
    "plan_job",
    "plan_offline",
    "plot_case",
    "plot_result",
    "plot_series",
    "program_stats",
    "region_means",
    "save_result",
    "simulate",
    "simulate_series",
    "solve",
    "target_names",
    "twirl",
    "verify_qasm",
    "vorticity",
    "vorticity_stderr",
]
