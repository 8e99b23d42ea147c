"""Small problems under the rules on labels, and their optima by trying every labeling. None of
swreg's code is used."""

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from oracles import smooth_costs
from problems import small_problem

RULES = ("penalty", "dwell", "groups", "penalty dwell", "penalty trials", "dwell trials", "all")


class Case(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    n: int
    weights: np.ndarray
    rules: dict


def small_case(seed, most_rows=10, power=2):
    """Each of `RULES` meets each kind of degenerate data. The loss grows like this `power`."""
    rng, rule = np.random.default_rng([seed, 1]), RULES[seed % len(RULES)]
    X, y, n, weights = small_problem(seed, most_rows)
    if n == 3:
        X, y, weights = X[:8], y[:8], weights[:8]
    N, rules = len(y), {}
    if rng.random() < 0.3:
        weights[rng.choice(N, 2)] = 0
    if "penalty" in rule or rule == "all":
        rules["switch_penalty"] = float(np.median(np.abs(y)) + 0.1) ** power * 10 ** rng.uniform(
            -2.5, 0.5
        )
    if "dwell" in rule or rule == "all":
        rules["min_dwell"] = int(rng.integers(2, 6))
    if "trials" in rule or rule == "all":
        rules["experiments"] = np.cumsum(rng.random(N) < 0.25) % 2
    if rule == "groups":
        rules["groups"] = rng.integers(rng.integers(2, 7), size=N)
    return Case(X, y, n, weights, rules)


def switches(labels, rules):
    """For a labeling in each row: its number of switches, or infinity if it breaks a rule."""
    labels = np.atleast_2d(labels)
    N, dwell = labels.shape[1], rules.get("min_dwell", 1)
    trials = np.cumsum(np.diff(rules.get("experiments", np.zeros(N)), prepend=0) != 0)
    changes = (labels[:, 1:] != labels[:, :-1]) & (trials[1:] == trials[:-1])
    broken = np.zeros(len(labels), dtype=bool)
    for apart in range(1, min(dwell, N - 1)):
        together = trials[1 + apart :] == trials[1:-apart]
        broken |= (changes[:, apart:] & changes[:, :-apart] & together).any(axis=1)
    for group in np.unique(rules.get("groups", [])):
        broken |= np.ptp(labels[:, rules["groups"] == group], axis=1) > 0
    return np.where(broken, np.inf, changes.sum(axis=1))


@cache
def every_labeling(n, N):
    return np.array(list(product(range(n), repeat=N)))


def penalties(labels, rules):
    counts = switches(labels, rules)
    return np.where(
        np.isinf(counts), np.inf, np.nan_to_num(counts, posinf=0) * rules.get("switch_penalty", 0)
    )


def objective(case, loss, model):
    """Of a model with its best labels."""
    labels, costs = (
        every_labeling(len(model), len(case.y)),
        loss(case.y[:, None] - case.X @ model.T),
    )
    totals = costs[np.arange(len(case.y)), labels] @ case.weights + penalties(labels, case.rules)
    return totals.min() / case.weights.sum()


def optimum(case, costs):
    """`costs` holds the least cost of one mode on each set of rows, indexed by bit mask."""
    labels, bits = every_labeling(case.n, len(case.y)), 1 << np.arange(len(case.y))
    totals = sum(costs[(labels == j) @ bits] for j in range(case.n))
    return (totals + penalties(labels, case.rules)).min() / case.weights.sum()


def _members(case):
    return (np.arange(2 ** len(case.y))[:, None] >> np.arange(len(case.y)) & 1) * case.weights


def squared_costs(case):
    root = np.sqrt(_members(case))
    left, sizes, _ = np.linalg.svd(root[:, :, None] * case.X, full_matrices=False)
    left = left * (sizes > 1e-12 * sizes[:, :1])[:, None]
    target = root * case.y
    fitted = np.einsum("sik,sk->si", left, np.einsum("sik,si->sk", left, target))
    return np.square(target - fitted).sum(axis=1)


def vertex_costs(case, loss):
    """Of modes through as many rows as X has rank: the least under the absolute loss."""
    X, y = case.X, case.y
    chosen = map(list, combinations(range(len(y)), np.linalg.matrix_rank(X)))
    planes = np.array([np.linalg.lstsq(X[rows], y[rows], rcond=1e-12)[0] for rows in chosen])
    return (_members(case) @ loss(y - planes @ X.T).T).min(axis=1)


def convex_optimum(case, loss, slope):
    costs, polish = smooth_costs(case.X, case.y, case.weights, loss, slope)
    polish(1.02 * optimum(case, costs) * case.weights.sum())
    return optimum(case, costs)


def lasting(n, d, N, noise, dwell, seed=0):
    """A log, with the model and the labels that made it."""
    rng = np.random.default_rng([n, d, N, seed])
    X, coef = rng.normal(size=(N, d)), rng.normal(size=(n, d)) / d**0.5
    labels = np.cumsum((rng.random(N) < 1 / dwell) * rng.integers(1, n, N)) % n
    return X, (X * coef[labels]).sum(axis=1) + noise * rng.normal(size=N), coef, labels
