"""The scikit-learn estimator. Importing this module needs scikit-learn."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from swreg._inputs.arrays import Labelled, check_weights, column_names
from swreg._pipeline.fit import fit as fit_modes
from swreg._support.types import Floats, Ints
from swreg.losses import Loss


class SwitchingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Switching linear regression as a scikit-learn estimator.

    A new x alone does not reveal its mode. `predict` therefore asks a classifier, the gate, which
    is trained to tell the fitted labels from X. That works where the mode depends on x, as in a
    piecewise linear function. Where it does not, pass `modes` to `predict`.

    Parameters
    ----------
    n_modes : int
    gate : classifier, optional
        By default, logistic regression on standardised features.
    time_limit : float or None
        Seconds per fit. The default is shorter than `swreg.fit`'s, as a grid search fits many
        times, often with more modes than can be proved.
    loss, fit_intercept, method, tol, n_jobs, random_state
        As for `swreg.fit`.

    Attributes
    ----------
    fit_ : Fit
    coef_ : ndarray of shape (n_modes, n_features)
    intercept_ : ndarray of shape (n_modes,)
    labels_ : ndarray of shape (n_samples,)
    gate_ : classifier
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only where X had column names.
    """

    __module__ = "swreg"

    def __init__(
        self,
        n_modes: int = 2,
        *,
        gate: Any = None,
        loss: str | Loss = "squared",
        fit_intercept: bool = True,
        method: str = "auto",
        tol: float = 1e-9,
        time_limit: float | None = 5.0,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> None:
        self.n_modes = n_modes
        self.gate = gate
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.method = method
        self.tol = tol
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the modes, and then the gate to their labels.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        y, sample_weight : array_like of shape (n_samples,)
        """
        target_name = column_names(y)
        matrix, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weights = None if sample_weight is None else check_weights(sample_weight, len(matrix))
        names = getattr(self, "feature_names_in_", None)
        self.fit_ = fit_modes(
            matrix if names is None else Labelled(matrix, list(names)),
            target if target_name is None else Labelled(target[:, None], target_name),
            self.n_modes,
            loss=self.loss,
            fit_intercept=self.fit_intercept,
            sample_weight=weights,
            method=self.method,
            tol=self.tol,
            time_limit=self.time_limit,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            progress=False,
        )
        self.coef_, self.intercept_ = self.fit_.coef, self.fit_.intercept
        self.labels_ = self.fit_.labels
        self.gate_ = self._fit_gate(matrix, self.labels_, weights)
        return self

    def predict(self, X: ArrayLike, modes: ArrayLike | None = None) -> Floats:
        """Predict y under the given modes, or else under those that the gate picks.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        modes : int or array_like of shape (n_samples,), optional
        """
        check_is_fitted(self)
        matrix = validate_data(self, X, dtype=np.float64, reset=False)
        return self.fit_.predict(matrix, self.gate_.predict(matrix) if modes is None else modes)

    def _fit_gate(self, X: Floats, labels: Ints, weights: Floats | None) -> Any:
        if weights is not None:
            X, labels, weights = X[weights > 0], labels[weights > 0], weights[weights > 0]
        if (labels == labels[0]).all():  # most classifiers refuse a single class
            return DummyClassifier().fit(X, labels)
        if self.gate is None:
            scaler = StandardScaler().fit(X, sample_weight=weights)
            # The borders of a piecewise model are sharp, so the penalty is light.
            classifier = LogisticRegression(C=100.0, max_iter=1000)
            classifier.fit(scaler.transform(X), labels, sample_weight=weights)
            return Pipeline([("scale", scaler), ("classify", classifier)])
        gate = clone(self.gate)
        if weights is None:
            return gate.fit(X, labels)
        if has_fit_parameter(gate, "sample_weight"):
            return gate.fit(X, labels, sample_weight=weights)
        warnings.warn(
            f"the gate, {type(gate).__name__}, takes no sample_weight, so only the modes use it",
            stacklevel=3,
        )
        return gate.fit(X, labels)
