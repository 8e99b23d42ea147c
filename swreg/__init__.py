"""Switching linear regression, solved to a proved global optimum."""

from importlib.util import find_spec as _find_spec

if _find_spec("swreg._core.lstsq") is None:
    raise ImportError(
        "This is swreg's source tree, whose kernels are not compiled. Run `pip install .` in the "
        "checkout, then start Python in another folder (or as `python -P`), so that the installed "
        "package is found first. To work on swreg itself, see docs/architecture.md."
    )

from swreg import losses, theory
from swreg._errors import Interrupted, NotProvedWarning
from swreg._fit import fit
from swreg._result import Fit
from swreg._storage import load
from swreg.losses import Loss

__all__ = [
    "Fit",
    "Interrupted",
    "Loss",
    "NotProvedWarning",
    "fit",
    "load",
    "losses",
    "theory",
]
