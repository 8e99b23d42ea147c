"""swreg beside other solvers, exact and local."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import Skip, fit, listed, shared, table, timed

BASELINE_CAP, SCIP_CAP = 40.0, 60.0  # seconds


def baseline() -> None:
    """Every listed optimum, and a fresh seed of each simulated kind. The C++ solver's time leaves
    out reading and whitening; swreg's is the whole call."""
    cases, solver = shared("cases"), shared("baseline")
    if not shutil.which("g++"):
        raise Skip("the reference solver needs g++")
    ratios: dict[str, list[float]] = {"listed": [], "fresh": []}
    quick: list[float] = []

    def rows() -> Iterator[list[object]]:
        known = list(listed("proved"))
        fresh = [r for r in known if r["case"].startswith(("random", "sarx"))]
        for group, row in [("listed", r) for r in known] + [("fresh", r) for r in fresh]:
            name, n = row["case"] + ":1" * (group == "fresh"), int(row["n_modes"])
            X, y = cases.load(name)
            ours, seconds = fit(X, y, n)
            cap = BASELINE_CAP if group == "listed" else max(BASELINE_CAP / 4, 5 * seconds)
            theirs = solver.solve(X, y, n, row["baseline_method"], cap)
            for method in solver.METHODS if group == "fresh" else ():  # its best is not known
                if method != row["baseline_method"] and (method != "assignment" or len(y) <= 300):
                    other = solver.solve(X, y, n, method, min(cap, theirs.seconds))
                    if other.proved and (not theirs.proved or other.seconds < theirs.seconds):
                        theirs = other
            if theirs.proved and abs(ours.objective / theirs.objective - 1) > 1e-7:
                raise AssertionError(f"{name}: {ours.objective} against {theirs.objective}")
            if theirs.seconds >= 0.1:
                ratios[group].append(theirs.seconds / seconds)
            elif theirs.seconds < 0.005:
                quick.append(seconds)
            over = "" if theirs.proved else "> "
            took = seconds if ours.status == "optimal" else f"{seconds:.3g}, not proved"
            yield [
                name,
                n,
                f"{over}{theirs.seconds:.3g}",
                took,
                f"{over}{theirs.seconds / seconds:.1f}",
            ]

    table(["case", "modes", "C++ solver, s", "swreg, s", "ratio"], rows())
    for group, values in ratios.items():
        mean = np.exp(np.mean(np.log(values)))
        print(
            f"- {group}, where the C++ solver takes 0.1 s or more: {mean:.1f} times in geometric "
            f"mean over {len(values)} cases, and {min(values):.1f} at the least"
        )
    print(f"- where it takes under 5 ms: at most {1e3 * max(quick, default=0):.0f} ms\n")


def scip() -> None:
    """The mixed-integer formulation, on the real data with two modes."""
    cases = shared("cases")
    try:
        import pyscipopt  # noqa: F401
    except ImportError:
        raise Skip("pyscipopt is not installed") from None

    def rows() -> Iterator[list[object]]:
        for row in listed("proved"):
            if row["n_modes"] == "2" and ":" not in row["case"]:
                X, y = cases.load(row["case"])
                ours, seconds = fit(X, y, 2)
                proved, objective, took = solve_with_scip(X, y, 2)
                excess = f"{objective / ours.objective - 1:.1%}"
                yield [row["case"], took if proved else f"> {SCIP_CAP:g}", excess, seconds]

    table(["case", "SCIP, s", "SCIP above the optimum", "swreg, s"], rows())


def solve_with_scip(X: np.ndarray, y: np.ndarray, n: int) -> tuple[bool, float, float]:
    """Big-M constraints on whitened data. SCIP's proof covers only coefficients within +-5."""
    from pyscipopt import Model, quicksum

    Q = np.linalg.qr(X)[0] * len(y) ** 0.5
    target = y - Q @ (Q.T @ y) / len(y)
    scale = target.std()
    model = Model()
    model.hideOutput()
    model.setParam("limits/time", SCIP_CAP)
    modes = [[model.addVar(lb=-5, ub=5) for _ in Q.T] for _ in range(n)]
    errors = [model.addVar() for _ in y]
    for i, (x, value) in enumerate(zip(Q, target / scale, strict=True)):
        chosen = [model.addVar(vtype="B", ub=int(j <= i)) for j in range(n)]
        model.addCons(quicksum(chosen) == 1)
        for mode, member in zip(modes, chosen, strict=True):
            residual = value - quicksum(a * w for a, w in zip(x, mode, strict=True))
            room = errors[i] + (abs(value) + 5 * np.abs(x).sum()) * (1 - member)
            model.addCons(residual <= room)
            model.addCons(-residual <= room)
    squares = [model.addVar() for _ in y]  # one for each point gives SCIP far better cuts
    for error, square in zip(errors, squares, strict=True):
        model.addCons(error * error <= square)
    model.setObjective(quicksum(squares))
    model.optimize()
    coef = np.array([[model.getVal(w) for w in mode] for mode in modes]) * scale
    return model.getStatus() == "optimal", mean_error(Q, target, coef), model.getSolvingTime()


def mean_error(X: np.ndarray, y: np.ndarray, coef: np.ndarray) -> float:
    return float(np.square(y[:, None] - X @ coef.T).min(axis=1).mean())


def k_linreg(X: np.ndarray, y: np.ndarray, n: int) -> float:
    """The best of 100 alternations between labels and least squares, from random points."""
    rng, best = np.random.default_rng(0), np.inf
    for _ in range(100):
        groups, last = [rng.choice(len(y), X.shape[1]) for _ in range(n)], np.inf
        while True:
            coef = np.array([np.linalg.lstsq(X[g], y[g], rcond=None)[0] for g in groups])
            errors = np.square(y[:, None] - X @ coef.T)
            if not (cost := errors.min(axis=1).mean()) < last:
                break
            groups, last = [errors.argmin(axis=1) == j for j in range(n)], cost
        best = min(best, last)
    return float(best)


FLEXMIX = """
suppressMessages(library(flexmix)); set.seed(0)
data <- read.csv(commandArgs(TRUE)[1]); start <- proc.time()[["elapsed"]]
fit <- stepFlexmix(y ~ . - 1, data = data, k = as.integer(commandArgs(TRUE)[2]), nrep = 10,
                   verbose = FALSE, control = list(minprior = 0))
cat(proc.time()[["elapsed"]] - start, head(parameters(fit), -1))
"""


def flexmix(X: np.ndarray, y: np.ndarray, n: int) -> tuple[float, float] | None:
    """The error of the best of 10 EM runs, which maximise a likelihood instead, and the seconds."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        names = ",".join([*(f"x{k}" for k in range(X.shape[1])), "y"])
        np.savetxt(path, np.c_[X, y], delimiter=",", header=names, comments="")
        done = subprocess.run(["Rscript", "-e", FLEXMIX, path, str(n)], capture_output=True)
    if done.returncode:
        return None
    seconds, *coef = map(float, done.stdout.split())
    return mean_error(X, y, np.reshape(coef, (-1, X.shape[1]))), seconds


def local() -> None:
    """How far above the optimum local methods end, on the real data, and their time."""
    cases = shared("cases")

    def rows() -> Iterator[list[object]]:
        for row in listed("proved"):
            if row["case"].startswith(("random", "sarx")):
                continue
            X, y = cases.load(row["case"])
            n, optimum = int(row["n_modes"]), float(row["objective"])
            ours, seconds = fit(X, y, n, method="heuristic")
            results = [
                (ours.objective, seconds),
                timed(partial(k_linreg, X, y, n)),
                flexmix(X, y, n),
            ]
            yield [
                row["case"],
                n,
                *(
                    f"{max(r[0] / optimum - 1, 0):.1%}, {r[1]:.2g} s" if r else "skipped"
                    for r in results
                ),
            ]

    table(["case", "modes", 'swreg "heuristic"', "k-LinReg", "flexmix"], rows())
    print("flexmix is skipped where R or the package is absent, or where all its runs fail.\n")
