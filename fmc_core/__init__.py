"""Monte Carlo sampling in fractal landscapes. The names in `__all__` are the public interface."""

import importlib
import os
import sys
from typing import Any

from fmc_core.runtime.registry import PUBLIC

__version__ = "0.1.0"

# Ranks are the unit of parallelism. This must precede NumPy's import, and a user's setting wins.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_variable, os.environ.get("OMP_NUM_THREADS", "1").split(",")[0] or "1")

# Imported on first use, so that `fmc --help` and `snakemake -n` stay quick.
_FUNCTIONS = "sin cos tan asin acos atan atan2 hypot sinh cosh tanh asinh acosh atanh exp log sqrt floor sign"
_HOMES = {"FmcError": "errors", "Result": "runtime.result", **PUBLIC}
_HOMES |= dict.fromkeys(
    ("open_map", "open_flow", "closed_map", "closed_flow"), "systems.definitions.decorators"
)
_HOMES |= {"black_box": "systems.black_boxes.definition"}
_HOMES |= dict.fromkeys(("one_at_a_time", "by_solve_ivp"), "systems.black_boxes.adapters")
_HOMES |= dict.fromkeys(("load", "orbits", "escape_time"), "api")
_HOMES |= dict.fromkeys((*_FUNCTIONS.split(), "where", "pi"), "symbolic.functions")
__all__ = list(_HOMES)
# Pickles of earlier releases look for Result and Trajectory there.
for _old_home in ("analysis", "analysis.result", "analysis.trajectory"):
    sys.modules[f"{__name__}.{_old_home}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fmc_core' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fmc_core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
