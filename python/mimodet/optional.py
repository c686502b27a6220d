"""Libraries that only some features need."""

from __future__ import annotations

import importlib
import sys
from typing import Any

_REQUIREMENTS = {"dask": "dask[distributed]", "distributed": "dask[distributed]"}


def need(module: str, purpose: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = (error.name or module).partition(".")[0]
        # GNU Radio built on NumPy 1 stops importing if pip brings in NumPy 2.
        pin = " 'numpy<2'" if sys.modules["numpy"].__version__.startswith("1.") else ""
        raise ImportError(
            f"{purpose} needs {package}; install it with: "
            f"{sys.executable} -m pip install '{_REQUIREMENTS.get(package, package)}'{pin}"
        ) from None
