"""`check`, for the authors of a loss."""

from swreg.losses._axioms import full_check
from swreg.losses._base import Loss
from swreg.losses._guard import Guarded
from swreg.losses._registry import instance


def check(loss: Loss | str) -> None:
    """Test a loss on sample residuals and small regressions.

    The loss must be zero at zero, even, strictly increasing in the size of the residual, and
    convex if it says so. `fit` must cope with weights, dependent columns and fewer rows than
    columns and, unless `exact_fit` is False, no rival may beat it. Sampling can refute these
    claims but not prove them.

    Parameters
    ----------
    loss : Loss or str
        An instance, or a registered name.

    Raises
    ------
    ValueError
        Naming the axiom or the part of the contract that fails, with a counterexample.

    Examples
    --------
    >>> import swreg
    >>> swreg.losses.check(swreg.losses.Huber(0.5))
    """
    full_check(Guarded(instance(loss)))
