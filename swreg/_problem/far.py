"""Whether some rows are far from the rest, and so which frame the searches get.

Any frame has the same optimum. The choice decides which differences between rows survive round-off,
and whether cells have the right shape. Where the columns leave it in doubt, y settles it: a short
local search is run in each frame that might be right.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swreg._core.control.incumbent import IncumbentHandle
from swreg._core.labels.descent import Descent
from swreg._core.regression.subproblem import Kind
from swreg._problem.clusters import DEEP, Cluster, find_clusters, scattered
from swreg._problem.curve import describe
from swreg._problem.frame import Frame, find_frame, hidden_rows
from swreg._problem.rules.free import nearest_precisely
from swreg._problem.zoom import FAR, Mask, zoomed_frame
from swreg._support.types import Floats, Ints
from swreg.losses import Loss

_TRIAL_ROWS = 400  # and up to a quarter as many of each kind that a sample could miss
_MOST_TRIALS = 12
_TRIAL_WORK = 2e6  # rows times squared columns times modes, over all trials
_STEEP = 30  # times the range of y, for a mode's predictions


class Zoom(NamedTuple):
    """One way to tell the near rows from the far."""

    near: Mask
    varied: Mask  # near rows that show the finer scale; in a sparse column they are few
    depth: float  # how much further the far rows are
    evident: bool
    apart: bool


def choose_frame(table: Floats, weights: Floats, ranges: Floats, n_modes: int, loss: Loss) -> Frame:
    """For rows of regressors and y, whose columns span `ranges`."""
    plain = find_frame(table, weights)
    if len(plain.kept) == 0:
        return plain
    clusters, target = find_clusters(table, ranges), table.shape[1] - 1
    zooms = [_zoom(cluster, table) for cluster in _worth_trying(clusters, target)]
    near = np.ones(len(table), dtype=bool)
    for zoom in zooms:
        if zoom.evident and zoom.depth >= DEEP and (near & zoom.near).any():
            near &= zoom.near
    zooms += _off_the_plane(table, weights, near, plain)
    if zooms and zooms[-1].evident and zooms[-1].depth >= DEEP:
        near &= zooms[-1].near if (near & zooms[-1].near).any() else near
    if (hidden := hidden_rows(table[:, :-1], weights, plain.kept)).any() and (near & ~hidden).any():
        near &= ~hidden
    calm = _calm_rows([cluster for cluster in clusters if cluster.column == target], table, loss)
    doubtful = [zoom for zoom in zooms if 0 < (near & zoom.near).sum() < near.sum()]
    if doubtful:
        near = _Trials(table, weights, calm, doubtful, n_modes, loss).choose(near)
    if not near.all() and _shows_all_detail(plain, table, weights, near):
        near[:] = True
    for zoom in doubtful:
        if (zoom.near <= calm).all() and (near & ~calm).any() and zoom.depth < DEEP:
            calm = calm | near  # its far targets go with regressors that were found to be data
    return plain if near.all() and calm.all() else zoomed_frame(table, weights, near, calm)


def _worth_trying(clusters: list[Cluster], target: int) -> Iterator[Cluster]:
    for cluster in clusters:
        if cluster.column != target and (cluster.apart or cluster.depth >= DEEP):
            yield cluster


def _zoom(cluster: Cluster, table: Floats) -> Zoom:
    near = cluster.holds(table)
    varied = near & (table[:, cluster.column] != cluster.centre)
    return Zoom(near, varied, cluster.depth, cluster.evident, cluster.apart)


def _off_the_plane(table: Floats, weights: Floats, near: Mask, plain: Frame) -> list[Zoom]:
    """Rows that break a near dependence of the columns are far, though no value of theirs is."""
    rows = np.flatnonzero(near)
    rows = rows[scattered(len(rows), _TRIAL_ROWS)]
    frame = plain if near.all() else find_frame(table[rows], weights[rows])
    d = len(frame.kept)
    if d < 2 or len(rows) < 2 * d + 2:
        return []
    X = table[rows][:, frame.kept] @ frame.basis
    central = np.argsort(np.einsum("ik,ik->i", X, X))[: len(rows) - len(rows) // 4]
    if np.linalg.eigvalsh(X[central].T @ X[central])[0] > len(central) / FAR**2:
        return []
    inner = find_frame(table[rows[central]], np.ones(len(central)))
    step = np.linalg.lstsq(frame.basis, _widen(inner, table)[frame.kept], rcond=0)[0]
    if len(inner.kept) == 0 or (np.isin(inner.kept, frame.kept).all() and np.abs(step).max() < FAR):
        return []  # they lie in the plane exactly, as where a rare 0/1 column is 0
    lengths = np.abs(table[:, :-1] @ _widen(inner, table)).max(axis=1)
    far = near & (lengths > FAR)
    if not far.any():
        return []
    apart = bool(lengths[far].min() > 30 * lengths[near & ~far].max())
    evident = apart and far.sum() <= max(2, near.sum() // 8)
    return [Zoom(~far, ~far, float(lengths[far].max()), evident, apart)]


def _widen(frame: Frame, table: Floats) -> Floats:
    """The basis, with a row of zeros for each column that is left out."""
    basis = np.zeros((table.shape[1] - 1, len(frame.kept)))
    basis[frame.kept] = frame.basis
    return basis


def _calm_rows(clusters: list[Cluster], table: Floats, loss: Loss) -> Mask:
    """The rows without a far target. Under the squared loss a mode has to go to far targets, so
    there they may set the scale for as long as that leaves the others their digits."""
    robust = loss._native()[0] != Kind.SQUARED
    for cluster in clusters:
        deep = cluster.depth >= 10 * DEEP
        if cluster.outside <= 0.25:
            strays = deep or robust
        else:
            strays = deep and (cluster.evident or _repeats(cluster, table))
        if cluster.apart and strays:
            return cluster.holds(table)
    return np.ones(len(table), dtype=bool)


def _repeats(cluster: Cluster, table: Floats) -> bool:
    """Whether the values outside the cluster are fewer, if repeats are not counted."""
    values, inside = table[:, cluster.column], cluster.holds(table)
    return len(np.unique(values[~inside])) <= len(np.unique(values[inside]))


def _shows_all_detail(plain: Frame, table: Floats, weights: Floats, near: Mask) -> bool:
    """Whether the plain frame suits the near rows after all. So it does where a column that marks
    the far rows takes up their values, or where there is no intercept to measure them from."""
    inner = find_frame(table[near], np.ones(near.sum()))
    if len(inner.kept) == 0:
        return True
    whitened = plain.apply(table[near][:, [*plain.kept, -1]])[0]
    sizes = np.linalg.svd(whitened, compute_uv=False) / np.sqrt(near.sum())
    return bool((sizes > 1 / FAR).sum() >= len(inner.kept) and len(plain.kept) >= len(inner.kept))


class _Trial(NamedTuple):
    cost: float
    reach: float  # of the predictions of the steepest mode, over all the rows tried
    near: Mask


class _Trials:
    """Local searches with free labels on a sample. They choose a frame, and prove nothing."""

    def __init__(
        self,
        table: Floats,
        weights: Floats,
        calm: Mask,
        zooms: list[Zoom],
        n_modes: int,
        loss: Loss,
    ) -> None:
        self.zooms = _spread_out(zooms, _MOST_TRIALS)
        rare = [~calm, *(mask for zoom in self.zooms for mask in (~zoom.near, zoom.varied))]
        self.rows = scattered(len(table), _TRIAL_ROWS)
        for mask in rare:
            if mask[self.rows].sum() < _TRIAL_ROWS // 20:
                self.rows = np.union1d(self.rows, _some(mask, _TRIAL_ROWS // 20))
        self.table, self.weights, self.calm = table[self.rows], weights[self.rows], calm[self.rows]
        self.n_modes, self.loss = min(n_modes, len(self.rows)), loss

    def choose(self, near: Mask) -> Mask:
        """A zoom must either give a better model, or be the frame for a model that is as good."""
        masks = [near & zoom.near for zoom in self.zooms]
        apart = [zoom.near for zoom in self.zooms if zoom.apart and zoom.near.mean() >= 0.5]
        if len(apart) > 1:
            masks.insert(0, np.logical_and.reduce([near, *apart]))
        work = self.table.size * self.table.shape[1] * self.n_modes
        masks = [mask for mask in masks if mask[self.rows].any()][: 1 + int(_TRIAL_WORK / work)]
        trials = [trial for mask in masks if self._is_steep(trial := self._run(mask), False)]
        if not trials:
            return near
        least = min(trial.cost for trial in trials)
        best = next(trial for trial in trials if trial.cost <= least * (1 + 1e-4))
        rival = self._run(near).cost
        as_good = best.cost <= 1.05 * rival and self._is_steep(best, True)
        return best.near if as_good or best.cost < rival * (1 - 1e-4) else near

    def _is_steep(self, trial: _Trial, beyond_far_rows: bool) -> bool:
        near = trial.near[self.rows]
        y = self.table[self.calm | ~near if beyond_far_rows else self.calm & near, -1]
        return len(y) > 0 and trial.reach > _STEEP * np.ptp(y)

    def _run(self, near: Mask) -> _Trial:
        frame = zoomed_frame(self.table, self.weights, near[self.rows], self.calm)
        raw = self.table[:, [*frame.kept, -1]]
        X, y, _ = frame.apply(raw)
        curve = describe(self.loss, frame.spread or 0.0, float(np.abs(y).max()))
        search = Descent(X, y, self.weights, self.n_modes, curve, IncumbentHandle())
        best = _Trial(np.inf, 0.0, near)
        for seed in range(2 if X.shape[1] else 0):
            model = np.zeros((self.n_modes, X.shape[1]))
            search.explore(model, seed, min(3 * self.n_modes, 12))
            with np.errstate(all="ignore"):
                coef = frame.to_raw(model)
                errors = nearest_precisely(raw[:, :-1], raw[:, -1], coef, np.zeros(len(coef)))[1]
                if not np.abs(errors).max() < 1e150:
                    continue
                cost = float(self.weights @ self.loss(errors))
                if cost < best.cost:
                    best = _Trial(cost, float(np.ptp(raw[:, :-1] @ coef.T, axis=0).max()), near)
        return best


def _spread_out(zooms: list[Zoom], most: int) -> list[Zoom]:
    """Those that stand apart first, and the shallowest; of the rest, some at every depth."""
    ordered = sorted(zooms, key=lambda zoom: zoom.depth)
    chosen = [zoom for zoom in ordered if zoom.apart][:most]
    rest = [zoom for zoom in ordered if not zoom.apart]
    return chosen + [rest[k] for k in np.sort(scattered(len(rest), most - len(chosen)))]


def _some(mask: Mask, count: int) -> Ints:
    rows = np.flatnonzero(mask)
    return rows[scattered(len(rows), count)]
