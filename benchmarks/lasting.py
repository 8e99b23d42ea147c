"""Proofs for rows in time order and in groups."""

import shutil
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import Skip, fit, shared, table

import swreg


def _listed(known: str) -> Iterator[tuple[dict[str, str], tuple[Any, ...], float]]:
    cases = shared("cases")
    for row in cases.optima("ordered.csv"):
        if row["known"] == known:
            yield row, (*cases.load(row["case"]), int(row["n_modes"])), float(row["switch_penalty"])


def _outcome(result: swreg.Fit, seconds: float) -> list[object]:
    bound = f"{result.lower_bound / result.objective:.1%}"
    return [result.status.replace("_", " "), seconds, bound]


def logs() -> None:
    """Beside the C++ prototypes, whose time leaves out reading and whitening."""
    solver, ratios = shared("baseline"), []
    if not shutil.which("g++"):
        raise Skip("the reference solvers need g++")

    def rows() -> Iterator[list[object]]:
        for row, problem, penalty in _listed("proved"):
            ours, seconds = fit(*problem, switch_penalty=penalty)
            theirs = solver.solve_ordered(*problem, penalty, row["baseline_method"])
            if ours.status != "optimal" or abs(ours.objective / theirs.objective - 1) > 1e-7:
                raise AssertionError(f"{row['case']}: {ours!r} against {theirs}")
            ratios.append(theirs.seconds / seconds)
            yield [row["case"], row["n_modes"], penalty, theirs.seconds, seconds, ratios[-1]]

    table(["case", "modes", "penalty", "C++ solver, s", "swreg, s", "ratio"], rows())
    print(f"- {np.exp(np.mean(np.log(ratios))):.1f} times in geometric mean\n")


def hard_logs() -> None:
    """What the prototypes do not prove, and the heuristic alone on every listed log."""

    def rows() -> Iterator[list[object]]:
        for row, problem, penalty in _listed("best known"):
            ours, seconds = fit(*problem, switch_penalty=penalty)
            change = f"{ours.objective / float(row['objective']) - 1:+.3%}"
            theirs = f"{float(row['baseline_bound']):.1%}"
            yield [row["case"], row["n_modes"], *_outcome(ours, seconds), theirs, change]

    table(["case", "modes", "status", "s", "bound", "C++ solver's bound", "objective"], rows())
    excess, slowest = [], 0.0
    for row, problem, penalty in [*_listed("proved"), *_listed("best known")]:
        ours, seconds = fit(*problem, switch_penalty=penalty, method="heuristic")
        excess.append(ours.objective / float(row["objective"]) - 1)
        slowest = max(slowest, seconds if int(row["N"]) <= 10_000 else 0)
    print(
        f"- the heuristic alone: at most {max(excess):+.4%}, in at most {slowest:.2g} s up to "
        "10,000 rows\n"
    )


def other_rules() -> None:
    """Robust losses, a dwell time, groups and a very long log."""
    cases = shared("cases")

    def problems() -> Iterator[tuple[str, tuple[Any, ...], dict[str, Any]]]:
        for row, problem, penalty in _listed("proved"):
            if row["case"] in ("skab", "tclab"):
                noise = float(row["objective"]) ** 0.5
                absolute = {"loss": "absolute", "switch_penalty": penalty / noise / 2}
                huber = {"loss": swreg.losses.Huber(1.345 * noise), "switch_penalty": penalty / 2}
                yield f"{row['case']}, absolute", problem, absolute
                yield f"{row['case']}, Huber", problem, huber
                yield f"{row['case']}, min_dwell=50", problem, {"min_dwell": 50}
        X, y, chicks = cases.labelled("chicks")
        for n in (2, 3, 4):
            yield "chicks, 50 groups", (X, y, n), {"groups": chicks}
        rng, groups = np.random.default_rng(0), np.arange(10_000) // 10
        X, modes = rng.normal(size=(10_000, 3)), rng.normal(size=(2, 3)) / 3**0.5
        y = (X * modes[rng.integers(2, size=1000)[groups]]).sum(axis=1) + rng.normal(0, 0.5, 10_000)
        yield "1,000 groups of 10, d = 3", (X, y, 2), {"groups": groups}
        name = "runs:2:4:1000000:0.3:200"
        yield name, (*cases.load(name), 2), {"switch_penalty": 1.0}

    rows = (
        [name, problem[2], *_outcome(*fit(*problem, **options))]
        for name, problem, options in problems()
    )
    table(["case", "modes", "status", "s", "bound"], rows)
