"""`ARXModel`, a switched model in a control engineer's terms."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from swreg._arx.signals import Experiment, Orders, is_several, per_record, read_experiments
from swreg._arx.summary import summarise
from swreg._arx.systems import control_system, scipy_system
from swreg._inputs.arrays import align_columns, check_matrix, check_modes, check_vector
from swreg._result.fit import Fit
from swreg._support.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ARXModel:
    """``A(q) y(t) = B(q) u(t - nk) + c + e(t)`` per mode, as `swreg.fit_arx` returns it.

    Attributes
    ----------
    fit : Fit
        The regression on ``y(t-1), ..., y(t-na)`` and then each input's lags. Its `intercept`
        is the constant c.
    modes : ndarray of shape (T,), or a list with one per experiment
        The mode of each sample of y; -1 where the sample or one of its lags is missing.
    dt : float or True
    n_missing : int
        The rows left out because they touch a missing sample. The rows at the start of an
        experiment, which have no past, are not counted.
    """

    __module__ = "swreg"

    fit: Fit
    modes: Ints | list[Ints]
    dt: float | bool
    n_missing: int
    _orders: Orders
    _signals: tuple[str, ...]  # names to show: the output, then the inputs
    _input_names: tuple[str, ...] | None  # the names that the caller gave
    _experiments: list[Experiment]

    @property
    def A(self) -> Floats:
        """``[1, a1, ..., a_na]`` per mode: shape (n_modes, na + 1)."""
        return np.column_stack([np.ones(self.fit.n_modes), -self.fit.coef[:, : self._orders.na]])

    @property
    def B(self) -> Floats:
        """``[b1, ..., b_nb]`` per mode, without the delay: shape (n_modes, nb).

        With several inputs the shape is (n_modes, n_inputs, max(nb)), padded with zeros.
        """
        na, nb = self._orders.na, self._orders.nb
        if len(nb) <= 1:
            return self.fit.coef[:, na:].copy()
        padded = np.zeros((self.fit.n_modes, len(nb), max(nb)))
        padded[:, np.arange(max(nb)) < np.array(nb)[:, None]] = self.fit.coef[:, na:]
        return padded

    @property
    def nk(self) -> tuple[int, ...]:
        """The delay of each input, in samples."""
        return self._orders.nk

    def to_control(self) -> list[Any]:
        """Return one discrete-time python-control system per mode.

        A `TransferFunction` from u to y, or a `StateSpace` where there are several inputs. An AR
        model gives 1/A, from the noise. The constant term is not part of a system.
        """
        return [
            control_system(*self._fraction(mode), self.dt, self._signals, f"mode {mode}")
            for mode in range(self.fit.n_modes)
        ]

    def to_scipy(self) -> list[Any]:
        """Return one `scipy.signal.dlti` per mode, of the same forms as `to_control`."""
        return [scipy_system(*self._fraction(mode), self.dt) for mode in range(self.fit.n_modes)]

    def predict(self, y: Any, u: Any = None, modes: Any = None) -> Floats | list[Floats]:
        """Predict each sample from the measured ones before it.

        Parameters
        ----------
        y, u
            As for `swreg.fit_arx`; lists of experiments give a list.
        modes : int or array_like of shape (T,), optional
            The mode of each sample, or -1.

        Returns
        -------
        ndarray of shape (T,), or (T, n_modes) without `modes`
            NaN where a lag is missing or the mode is -1.
        """
        experiments, _, _ = read_experiments(y, u, self._input_names)
        several = is_several(y)
        sequences = per_record("modes", modes, len(experiments) if several else None)
        results = []
        for experiment, (_, sequence) in zip(experiments, sequences, strict=True):
            self._check_inputs(experiment.u)
            values = experiment.regressors(self._orders) @ self.fit.coef.T + self.fit.intercept
            if sequence is not None:
                chosen = check_modes(sequence, len(values), self.fit.n_modes, lowest=-1)
                values = np.where(chosen < 0, np.nan, values[np.arange(len(values)), chosen])
            results.append(values)
        return results if several else results[0]

    def simulate(self, u: Any, modes: Any, *, initial: Any = None) -> Floats | list[Floats]:
        """Run the model on its own outputs, without noise.

        Parameters
        ----------
        u : array_like of shape (T,) or (T, n_inputs); None for an AR model
        modes : int or array_like of shape (T,)
            The mode of each sample; -1 keeps the last one known (at the start, the first).
            A list of sequences, with lists for `u` and `initial`, gives a list.
        initial : array_like, optional
            The first samples of the output, which the run continues. By default it starts from
            rest, with y and u zero before the first sample.

        Returns
        -------
        ndarray of shape (T,)
        """
        count = len(modes) if is_several(modes) else None
        arguments = {"u": u, "modes": modes, "initial": initial}
        records = [per_record(name, value, count) for name, value in arguments.items()]
        results = [
            self._run(*(value for _, value in record)) for record in zip(*records, strict=True)
        ]
        return results[0] if count is None else results

    def summary(self) -> str:
        """Return each mode's polynomials, poles, gain and share, as ``print(model)`` shows."""
        return summarise(self)

    def plot(self) -> "Figure":
        """Draw the output, the inputs and the mode over time, and return the figure."""
        from swreg._arx.plot import plot_log

        modes = self.modes if isinstance(self.modes, list) else [self.modes]
        logs = [np.column_stack([record.y, record.u]) for record in self._experiments]
        return plot_log(self.fit, logs, modes, self._signals, self.dt)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        orders = self._orders
        return (
            f"<ARXModel: na={orders.na}, nb={list(orders.nb)}, nk={list(orders.nk)}, {self.fit!r}>"
        )

    def _fraction(self, mode: int) -> tuple[Floats, Floats]:
        """A numerator per input and the denominator, of equal lengths.

        That makes their coefficients the same in powers of 1/q and in descending powers of z.
        """
        polynomials = np.zeros((max(len(self._signals), 2), self._orders.longest_lag + 1))
        for (signal, lag), value in zip(self._orders.lags(), self.fit.coef[mode], strict=True):
            polynomials[signal, lag] = value if signal else -value
        polynomials[0, 0] = 1.0
        if not self._orders.nb:
            polynomials[1, 0] = 1.0
        return polynomials[1:], polynomials[0]

    def _check_inputs(self, u: Floats) -> None:
        if u.shape[1] != len(self._orders.nb):
            raise ValueError(f"the model has {len(self._orders.nb)} inputs, but u has {u.shape[1]}")

    def _run(self, u: ArrayLike | None, modes: ArrayLike, initial: ArrayLike | None) -> Floats:
        if u is not None:
            inputs = check_matrix("u", align_columns("u", u, self._input_names))
        elif np.ndim(modes) == 0 and not self._orders.nb:
            raise ValueError("modes must have an entry per sample, as there is no u to count them")
        else:
            inputs = np.empty((np.size(modes), 0))
        self._check_inputs(inputs)
        length, na, past = len(inputs), self._orders.na, self._orders.longest_lag
        chosen = check_modes(modes, length, self.fit.n_modes, lowest=-1)
        known = np.flatnonzero(chosen >= 0)
        if len(known) == 0:
            raise ValueError("modes must give the mode of at least one sample")
        chosen = chosen[np.maximum.accumulate(np.where(chosen >= 0, np.arange(length), known[0]))]
        start = np.empty(0) if initial is None else check_vector("initial", initial)
        if len(start) > length:
            raise ValueError(f"initial has {len(start)} samples, but the run has only {length}")

        at_rest = Experiment(np.zeros(past + length), np.pad(inputs, ((past, 0), (0, 0))))
        coef = self.fit.coef[chosen]
        forced = (at_rest.regressors(self._orders)[past:] * coef).sum(axis=1)
        forced += self.fit.intercept[chosen]
        feedback = coef[:, :na][:, ::-1]
        output = np.zeros(na + length)
        output[na : na + len(start)] = start
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable model may well diverge
            for t in range(len(start), length):
                output[na + t] = forced[t] + feedback[t] @ output[t : na + t]
        return output[na:]
