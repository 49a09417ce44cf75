"""Frailty models of mortality on JAX.

Names load on first use, so that the command line starts without importing JAX.
"""

import importlib
import os
import sys
import time
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
# A source file that changes later may not be what this process runs, which the cache must know.
IMPORTED_AT = time.time()

if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jfrail import baselines, frailties, matrix, theory
    from jfrail.analysis.examples import example
    from jfrail.analysis.sensitivities import sensitivity
    from jfrail.analysis.simulation import simulate_counts, simulate_lifetimes
    from jfrail.analysis.surface import Surface
    from jfrail.data.counts import read_counts
    from jfrail.errors import InputError
    from jfrail.estimators.bayes.count_model import count_model
    from jfrail.fitting import fit
    from jfrail.law import Range, parameter
    from jfrail.model.model import Model
    from jfrail.report.output import write_results
    from jfrail.results.fit import Fit
    from jfrail.results.life_table import tabulate
    from jfrail.results.store import load_fit
    from jfrail.studies.checking import predictive_check
    from jfrail.studies.comparison import compare
    from jfrail.studies.hierarchy import fit_hierarchy
    from jfrail.studies.influence import influence
    from jfrail.studies.scanning import scan_ages
    from jfrail.studies.study import Study
    from jfrail.studies.surface.fitting import fit_surface
    from jfrail.sweep.loading import load_sweep
    from jfrail.sweep.running import run_sweep

_HOMES = {
    "Study": "studies.study",
    "compare": "studies.comparison",
    "scan_ages": "studies.scanning",
    "predictive_check": "studies.checking",
    "influence": "studies.influence",
    "fit_hierarchy": "studies.hierarchy",
    "fit_surface": "studies.surface.fitting",
    "run_sweep": "sweep.running",
    "load_sweep": "sweep.loading",
    "Range": "law",
    "parameter": "law",
    "Surface": "analysis.surface",
    "sensitivity": "analysis.sensitivities",
    "Fit": "results.fit",
    "InputError": "errors",
    "Model": "model.model",
    "count_model": "estimators.bayes.count_model",
    "example": "analysis.examples",
    "fit": "fitting",
    "load_fit": "results.store",
    "read_counts": "data.counts",
    "simulate_counts": "analysis.simulation",
    "simulate_lifetimes": "analysis.simulation",
    "tabulate": "results.life_table",
    "write_results": "report.output",
}

__all__ = [
    "Fit",
    "InputError",
    "Model",
    "Range",
    "Study",
    "Surface",
    "baselines",
    "compare",
    "count_model",
    "example",
    "fit",
    "fit_hierarchy",
    "fit_surface",
    "frailties",
    "influence",
    "load_fit",
    "load_sweep",
    "matrix",
    "parameter",
    "predictive_check",
    "read_counts",
    "run_sweep",
    "scan_ages",
    "sensitivity",
    "simulate_counts",
    "simulate_lifetimes",
    "tabulate",
    "theory",
    "write_results",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jfrail.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jfrail.{name}")
    raise AttributeError(f"module 'jfrail' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
