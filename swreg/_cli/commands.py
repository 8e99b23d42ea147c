"""What each command does. Each returns the exit code."""

import ast
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import swreg
from swreg._cli.output import Exit, Report, check_destinations, deliver, tell
from swreg._inputs.arrays import Labelled
from swreg._support.types import Floats, Ints
from swreg._tables.reading import read_table
from swreg._tables.table import Table, list_places


class _Input(NamedTuple):
    """The used columns of the file."""

    y: Labelled
    X: Labelled
    weights: Floats | None
    unit: str
    places: Ints

    def report(self, result: Any, fit: swreg.Fit, modes: Ints, **extra: Any) -> Report:
        """`modes` has an entry per row of the file, with -1 for the rows that `fit` left out."""
        residuals = np.full(len(modes), np.nan)
        residuals[modes >= 0] = fit.residuals
        names = [self.unit, *self.X.columns, *self.y.columns, "mode", "residual"]
        columns = [self.places, *self.X.values.T, *self.y.values.T, modes, residuals]
        return Report(fit, result.summary(), result.plot, names, columns, extra)


def run_fit(options: Namespace) -> Exit:
    settings = _settings(options)
    settings["fit_intercept"] = not options.no_intercept
    data = _read(options, options.features, options.drop_missing)
    used = ~(np.isnan(data.X.values).any(axis=1) | np.isnan(data.y.values[:, 0]))
    if data.weights is not None:
        used &= ~np.isnan(data.weights)
        settings["sample_weight"] = data.weights[used]
    if not used.any():
        raise ValueError(f"{options.file}: every row has a missing value")
    if not used.all():
        where = list_places(data.unit, data.places[~used].tolist())
        tell(f"{options.file}: left out {where}, for a missing value")
    X, y = (Labelled(part.values[used], part.columns) for part in (data.X, data.y))
    selection = None
    try:
        if options.max_modes:
            selection = swreg.select_modes(X, y, options.max_modes, **settings)
        fit = selection.best if selection else swreg.fit(X, y, options.modes or 2, **settings)
    except swreg.Interrupted as interruption:
        return _deliver_fit(options, data, used, interruption.fit, None, interrupted=True)
    return _deliver_fit(options, data, used, fit, selection, interrupted=False)


def _deliver_fit(
    options: Namespace, data: _Input, used: Any, fit: swreg.Fit, selection: Any, interrupted: bool
) -> Exit:
    modes = np.full(len(used), -1)
    modes[used] = fit.labels
    report = data.report(fit, fit, modes)
    if selection:
        report = report._replace(text=f"{selection}\n\n{report.text}")
    return deliver(report, options, interrupted)


def run_arx(options: Namespace) -> Exit:
    if bool(options.input) != (options.nb is not None) and (options.input or options.nb):
        tell("error: --input and --nb go together; leave out both for an AR model")
        return Exit.USAGE
    settings = _settings(options)
    data = _read(options, options.input or [], allow_missing=True)
    if data.weights is not None and np.isnan(data.weights).any():
        where = list_places(data.unit, data.places[np.isnan(data.weights)].tolist())
        raise ValueError(f"{options.file}: {where}: the weight in {options.weights!r} is missing")
    settings |= {name: getattr(options, name) for name in ("na", "nb", "nk", "affine", "dt")}
    interrupted = False
    try:
        model = swreg.fit_arx(
            data.y, data.X, options.modes or 2, sample_weight=data.weights, **settings
        )
    except swreg.Interrupted as interruption:
        if interruption.model is None:
            raise
        model, interrupted = interruption.model, True
    arx = {"A": model.A.tolist(), "B": model.B.tolist(), "nk": model.nk, "dt": model.dt}
    arx["n_missing"] = model.n_missing
    report = data.report(model, model.fit, np.asarray(model.modes), arx=arx)
    return deliver(report, options, interrupted)


def run_losses(_: Namespace) -> Exit:
    origins = swreg.losses.available()
    width = max(map(len, origins))
    for name, origin in origins.items():
        print(f"{name:<{width}}   {origin}")
    return Exit.DONE


COMMANDS: dict[str, Callable[[Namespace], Exit]] = {
    "fit": run_fit,
    "arx": run_arx,
    "losses": run_losses,
}


def _settings(options: Namespace) -> dict[str, Any]:
    """The options for `swreg.fit`, after the checks that should not wait for a long search."""
    check_destinations(options)
    return {
        "loss": _loss(options.loss),
        "method": options.method,
        "tol": options.tol,
        "time_limit": options.time_limit,
        "n_jobs": options.jobs,
        "random_state": options.seed,
        "progress": False if options.no_progress else None,
        "checkpoint": options.checkpoint,
    }


def _loss(text: str) -> swreg.Loss:
    name, _, given = text.partition(":")
    parameters = {}
    for item in filter(None, given.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise ValueError(f"--loss {text}: give a parameter its name, as in huber:delta=0.5")
        try:
            parameters[key.strip()] = ast.literal_eval(value.strip())
        except (ValueError, SyntaxError):
            parameters[key.strip()] = value
    try:
        return swreg.losses.get(name, **parameters)
    except TypeError as error:
        raise ValueError(f"--loss {text}: {error}") from error


def _read(options: Namespace, features: list[str] | None, allow_missing: bool) -> _Input:
    """Read the target, the features (by default, all that hold numbers) and the weights."""
    source = "standard input" if options.file == "-" else options.file
    text_options = ("encoding", "delimiter", "decimal", "header", "skip_lines")
    table = None
    guessed: list[str] = []
    try:
        table = read_table(
            options.file, options.target, **{name: getattr(options, name) for name in text_options}
        )
        target = _one_column(table, options.target)
        weight = [] if options.weights is None else [_one_column(table, options.weights)]
        if features is None:
            columns = table.default_features(target, [target, *weight])
            guessed = [table.names[column] for column in columns]
            if not columns and len(table.names) > 1 + len(weight):
                raise ValueError("no other column holds numbers; --features '' fits levels alone")
        else:
            columns = table.find_all(features)
        if target in columns:
            raise ValueError(f"{table.names[target]!r} cannot be used to explain itself")
        values, places = table.read([target, *columns, *weight], allow_missing)
        if weight and (values[:, -1] < 0).any():
            where = list_places(table.unit, places[values[:, -1] < 0].tolist())
            raise ValueError(f"{where}, column {table.names[weight[0]]!r}: a weight is negative")
    except (ValueError, TypeError) as error:
        unasked = any(f"column {name!r}:" in str(error) for name in guessed)
        hint = " (--features chooses the columns to use)" if unasked else ""
        raise ValueError(f"{source}: {error}{hint}") from error
    finally:
        for note in table.notes if table else ():
            tell(f"{source}: {note}")
    return _Input(
        Labelled(values[:, :1], [table.names[target]]),
        Labelled(values[:, 1 : 1 + len(columns)], [table.names[j] for j in columns]),
        values[:, -1] if weight else None,
        table.unit,
        places,
    )


def _one_column(table: Table, name: str) -> int:
    columns = table.find(name)
    if len(columns) != 1:
        raise ValueError(f"{name!r} has {len(columns)} columns; pick one, as in {name}:1")
    return columns[0]
