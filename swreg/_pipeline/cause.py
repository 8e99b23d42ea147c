"""Why a search ended, and what would help if that left it without a proof."""

from enum import Enum, auto

from swreg._pipeline.options import Options


class Cause(Enum):
    COMPLETE = auto()  # every model has been seen; any gap that is left is round-off
    STOPPED = auto()  # by the time limit
    OUT_OF_REACH = auto()  # no search could have ended, so the call did once the model had settled
    UNRESOLVED = auto()  # some rows lie too far from the rest for a bound in double precision

    @property
    def is_round_off(self) -> bool:
        """Whether precision, and not time, is what a proof lacks."""
        return self not in (Cause.STOPPED, Cause.OUT_OF_REACH)


def advise(cause: Cause, options: Options, column: int | None) -> str:
    if column is not None:
        return (
            f"A few values in column {column - options.fit_intercept} of X are so far from the "
            "rest that no bound can be trusted; if they mark missing data, drop those rows."
        )
    if cause is Cause.COMPLETE and not options.loss.exact_fit:
        return (
            "The search is complete, but without an exact fit round-off and the table of the loss "
            "hide the rest of the gap; a larger tol would help."
        )
    if cause is Cause.COMPLETE:
        return (
            "The search is complete, but round-off hides the rest of the gap; a larger tol, or "
            "centring and rescaling the columns, would help."
        )
    if cause is Cause.STOPPED:
        other = "" if options.method == "auto" else ", method='auto'"
        return f"A larger time_limit or tol{other}, more cores, or fewer modes or columns may help."
    return (
        "A proof is far out of reach at this size, so the search ended once the model stopped "
        "improving; only fewer modes or columns would help."
    )
