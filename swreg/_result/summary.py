"""A fit as text for people."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swreg._result.fit import Fit

# What `Fit.loss` holds for the squared loss.
SQUARED = "Squared()"

_WIDTH = 100
_OBJECTIVES = {SQUARED: "mean squared error", "Absolute()": "mean absolute error"}
_UNPROVED = {
    "time_limit": "Not proved optimal (the time limit was reached)",
    "interrupted": "Not proved optimal (interrupted)",
    "unproved": "Not proved optimal",
}


def summarise(fit: "Fit") -> str:
    title = f"Switching regression: {count(fit.n_modes, 'mode')}, {count(len(fit.labels), 'point')}"
    equations = [f"mode {mode}: {_equation(fit, mode)}" for mode in range(fit.n_modes)]
    if max(map(len, equations)) > _WIDTH:
        equations = []  # the table has the same numbers
    return paragraphs([title, *verdict(fit)], equations, estimates(fit), remarks(fit))


def verdict(fit: "Fit") -> list[str]:
    """What is proved about the fit, and how it was found."""
    objective = f"{objective_name(fit)} {fit.objective:#.6g}"
    if fit.status == "optimal":
        # A generous `tol` lets a fit count as proved with a gap worth knowing about.
        within = f" to within {100 * fit.gap:.2g}%" if fit.gap > 1e-6 else ""
        lines = [f"Proved optimal{within}: {objective}"]
    else:
        lines = [
            f"{_UNPROVED[fit.status]}: {objective}",
            f"No model does better than {fit.lower_bound:.6g} (gap {100 * fit.gap:.3g}%)",
        ]
    run = [f"Method: {fit.method}"]
    if isinstance(seconds := fit.stats.get("seconds"), int | float):
        run.append(f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s")
    if isinstance(threads := fit.stats.get("threads"), int):
        run.append(count(threads, "thread"))
    if "simd" in fit.stats:
        run.append(f"{fit.stats['simd']} kernels")
    return [*lines, ", ".join(run)]


def remarks(fit: "Fit") -> list[str]:
    """The fit's notes, and what limits its statistics."""
    stats = fit.mode_stats
    sentences = [
        *fit.notes,
        *(
            f"The points of mode {mode} do not determine its parameters: others fit them as well."
            for mode in range(fit.n_modes)
            if stats.n_points[mode] and not stats.determined[mode]
        ),
        "Standard errors are in brackets. They take each point's mode as known.",
    ]
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _WIDTH)]


def objective_name(fit: "Fit") -> str:
    return _OBJECTIVES.get(fit.loss, f"mean {fit.loss.removesuffix('()')} loss")


def feature_labels(fit: "Fit") -> Sequence[str]:
    p = fit.coef.shape[1]
    return fit.feature_names or (["x"] if p == 1 else [f"x{j}" for j in range(p)])


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number(value: float, digits: int = 6) -> str:
    return "n/a" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def linear_form(terms: Sequence[tuple[float, str]]) -> str:
    """Write (factor, name) pairs as ``2 a - 3 b + 1``."""
    text = " ".join(
        f"{'-' if factor < 0 else '+'} {number(abs(factor))} {name}".rstrip()
        for factor, name in terms
    )
    return "-" + text[2:] if text.startswith("-") else text[2:] or "0"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def paragraphs(*blocks: Sequence[str]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _equation(fit: "Fit", mode: int) -> str:
    terms = list(zip(fit.coef[mode], feature_labels(fit), strict=True))
    if fit.fit_intercept:
        terms.append((fit.intercept[mode], ""))
    return f"{fit.target_name or 'y'} = {linear_form(terms)}"


def estimates(fit: "Fit") -> list[str]:
    stats = fit.mode_stats
    terms = list(zip(feature_labels(fit), fit.coef.T, stats.coef_se.T, strict=True))
    if fit.fit_intercept:
        terms.append(("intercept", fit.intercept, stats.intercept_se))
    rows = [["", *(f"mode {mode}" for mode in range(fit.n_modes))]]
    for name, values, errors in terms:
        cells = (f"{number(v)} ({number(e, 2)})" for v, e in zip(values, errors, strict=True))
        rows.append([name, *cells])
    rows.append(["points", *(f"{points:,}" for points in stats.n_points)])
    rows.append(["share", *(f"{share:.1%}" for share in stats.share)])
    rows.append(["residual scale", *(number(scale, 4) for scale in stats.scale)])
    return table(rows)
