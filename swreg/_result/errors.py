"""The package's warning and exception."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swreg._result.fit import Fit


class NotProvedWarning(UserWarning):
    """A fit that was meant to be exact ended without a proof that it is optimal."""

    __module__ = "swreg"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search.

    Attributes
    ----------
    fit : Fit
        The best model found so far, with a true `lower_bound`.
    model : object or None
        The same in the terms of the front end that was stopped: an `ARXModel` from `fit_arx`.
    """

    __module__ = "swreg"

    model: Any = None

    def __init__(self, fit: "Fit") -> None:
        super().__init__(
            f"stopped at objective {fit.objective:.6g} with a gap of {fit.gap:.2%}; "
            "the best model so far is this exception's `fit`"
        )
        self.fit = fit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fit,), self.__dict__
