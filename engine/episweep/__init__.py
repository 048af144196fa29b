"""Sensitivity analysis and optimal control of epidemic models, from the equations alone.

The names in `__all__` are the public interface; the subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from episweep.errors import EpisweepWarning, InputError, SolveError
from episweep.version import __version__

if TYPE_CHECKING:
    from episweep.model.definition import Model
    from episweep.model.loading import load_model
    from episweep.report.stored import figures
    from episweep.solve.equilibria import equilibria
    from episweep.solve.evaluation import evaluate
    from episweep.solve.optimization import Solution, optimize
    from episweep.solve.simulation import simulate
    from episweep.solve.strategies import compare_strategies
    from episweep.solve.thresholds import elasticities, r0, threshold
    from episweep.stats.correlation import Prcc, prcc
    from episweep.stats.designs import grid, latin_hypercube
    from episweep.stats.significance import pairwise_prcc
    from episweep.study.running import run_study
    from episweep.study.showing import show
    from episweep.sweeps.driver import sweep

# Loaded on first use, so that `episweep --help` and dask workers import only what they need.
_HOMES = {
    "Model": "model.definition",
    "Prcc": "stats.correlation",
    "Solution": "solve.optimization",
    "compare_strategies": "solve.strategies",
    "elasticities": "solve.thresholds",
    "equilibria": "solve.equilibria",
    "evaluate": "solve.evaluation",
    "figures": "report.stored",
    "grid": "stats.designs",
    "latin_hypercube": "stats.designs",
    "load_model": "model.loading",
    "optimize": "solve.optimization",
    "pairwise_prcc": "stats.significance",
    "prcc": "stats.correlation",
    "r0": "solve.thresholds",
    "run_study": "study.running",
    "show": "study.showing",
    "simulate": "solve.simulation",
    "sweep": "sweeps.driver",
    "threshold": "solve.thresholds",
}

__all__ = [
    "EpisweepWarning",
    "InputError",
    "Model",
    "Prcc",
    "Solution",
    "SolveError",
    "__version__",
    "compare_strategies",
    "elasticities",
    "equilibria",
    "evaluate",
    "figures",
    "grid",
    "latin_hypercube",
    "load_model",
    "optimize",
    "pairwise_prcc",
    "prcc",
    "r0",
    "run_study",
    "show",
    "simulate",
    "sweep",
    "threshold",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'episweep' has no attribute {name!r}")
    return getattr(import_module(f"episweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
