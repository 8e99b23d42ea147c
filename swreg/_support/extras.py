"""Importing the optional packages."""

import importlib
from typing import Any

_EXTRAS = {
    "matplotlib": ("matplotlib", "plot"),
    "control": ("control", "control"),
    "sklearn": ("scikit-learn", "sklearn"),
    "openpyxl": ("openpyxl", "excel"),
    "xlrd": ("xlrd", "excel"),
    "pyarrow": ("pyarrow", "parquet"),
    "h5py": ("h5py", "matlab"),
}


def require(module: str, purpose: str) -> Any:
    """Import an optional module, or say what to install."""
    top = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != top:
            raise
        package, extra = _EXTRAS[top]
        raise ModuleNotFoundError(
            f"{purpose} needs {package}, which is not installed: run `pip install {package}`, "
            f"or install swreg with its `{extra}` extra",
            name=top,
        ) from None
