"""`fit_arx`."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import swreg
from swreg._arx.model import ARXModel
from swreg._arx.signals import Experiment, check_orders, is_several, per_record, read_experiments
from swreg._inputs.arrays import Labelled, check_vector, check_weights
from swreg._support.types import Floats


def fit_arx(
    y: ArrayLike | Sequence[ArrayLike],
    u: ArrayLike | Sequence[ArrayLike] | None = None,
    n_modes: int = 2,
    *,
    na: int,
    nb: int | Sequence[int] | None = None,
    nk: int | Sequence[int] = 1,
    affine: bool = False,
    dt: float | bool = True,
    **fit_options: Any,
) -> ARXModel:
    """Fit ``A(q) y(t) = B(q) u(t - nk) + e(t)``, with one A and B per mode.

    As in MATLAB, ``A = 1 + a1/q + ...`` has `na` free coefficients and ``B = b1 + b2/q + ...``
    has `nb`. The mode may change at any sample.

    Parameters
    ----------
    y : array_like of shape (T,), or a list of them
        The output, with NaN for a missing sample. A list holds separate experiments.
    u : array_like of shape (T,) or (T, n_inputs), a list of them, or None
        The inputs; None for an AR model.
    n_modes : int
    na : int
        The number of past outputs.
    nb, nk : int, or one per input
        The number of lags of an input, and its delay in samples.
    affine : bool
        Whether each mode has a constant term.
    dt : float or True
        The sampling period of the exported systems; True leaves it unspecified.
    **fit_options
        Passed to `swreg.fit`. A `sample_weight` is aligned with `y`.

    Returns
    -------
    ARXModel

    Examples
    --------
    >>> import swreg
    >>> log = swreg.datasets.make_switched_arx(200, noise=0.01)
    >>> swreg.fit_arx(log.y, log.u, na=2, nb=1).A.round(1)
    array([[ 1. , -0.5,  0.3],
           [ 1. , -1.5,  0.7]])
    """
    if "fit_intercept" in fit_options:
        raise TypeError("fit_arx has no fit_intercept; pass affine=True for a constant term")
    if not isinstance(affine, bool | np.bool_):
        raise TypeError(f"affine must be True or False, not {affine!r}")
    if not (isinstance(dt, numbers.Real) and 0 < float(dt) < math.inf):
        raise ValueError(f"dt must be a positive sampling period or True, not {dt!r}")
    experiments, output_name, input_names = read_experiments(y, u)
    n_inputs = experiments[0].u.shape[1]
    orders = check_orders(na, nb, nk, n_inputs)
    longest = max(len(experiment.y) for experiment in experiments)
    if longest <= orders.longest_lag:
        raise ValueError(
            f"y is too short: na, nb and nk reach back {orders.longest_lag} samples, and the "
            f"longest experiment has {longest}"
        )

    X = np.concatenate([experiment.regressors(orders) for experiment in experiments])
    target = np.concatenate([experiment.y for experiment in experiments])
    used = ~(np.isnan(X).any(axis=1) | np.isnan(target))
    if not used.any():
        raise ValueError("y and u have so many missing samples that none has all of its lags")
    several = is_several(y)
    if (weights := fit_options.get("sample_weight")) is not None:
        fit_options["sample_weight"] = _joined_weights(weights, experiments, several)[used]
    numbered = ("u",) if n_inputs == 1 else tuple(f"u{j + 1}" for j in range(n_inputs))
    signals = (output_name or "y", *(input_names or numbered))
    names = [f"{signals[s]}(t-{lag})" if lag else f"{signals[s]}(t)" for s, lag in orders.lags()]

    def wrap(fit: swreg.Fit) -> ARXModel:
        modes = np.full(len(target), -1, dtype=np.intp)
        modes[used] = fit.labels
        modes.flags.writeable = False
        borders = np.cumsum([len(experiment.y) for experiment in experiments])[:-1]
        starts = sum(min(len(experiment.y), orders.longest_lag) for experiment in experiments)
        return ARXModel(
            fit=fit,
            modes=np.split(modes, borders) if several else modes,
            dt=True if dt is True else float(dt),
            n_missing=len(target) - len(fit.labels) - starts,
            _orders=orders,
            _signals=signals,
            _input_names=input_names,
            _experiments=experiments,
        )

    try:
        regressors = Labelled(X[used], names)
        outputs = Labelled(target[used, None], [f"{signals[0]}(t)"])
        return wrap(swreg.fit(regressors, outputs, n_modes, fit_intercept=affine, **fit_options))
    except swreg.Interrupted as interruption:
        interruption.model = wrap(interruption.fit)
        raise


def _joined_weights(weights: Any, experiments: list[Experiment], several: bool) -> Floats:
    records = per_record("sample_weight", weights, len(experiments) if several else None)
    vectors = [check_vector(name, record) for name, record in records]
    for (name, _), vector, experiment in zip(records, vectors, experiments, strict=True):
        if len(vector) != len(experiment.y):
            raise ValueError(f"{name} has {len(vector)} entries, but y has {len(experiment.y)}")
    joined = np.concatenate(vectors)
    return check_weights(joined, len(joined))
