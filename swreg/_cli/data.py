"""From the options that name columns to the arrays that a command fits."""

from argparse import Namespace
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._cli.columns import FileColumns
from swreg._cli.order import Suspects, doubts, find_suspects
from swreg._cli.output import tell
from swreg._inputs.arrays import Labelled
from swreg._support.types import Floats, Ints
from swreg._tables.cells import is_number
from swreg._tables.reading import read_table
from swreg._tables.table import Options, Table

# The options that give each row a label, and the arguments of the library that take them.
_LABEL_OPTIONS = {"experiment": "experiments", "group": "groups"}


class Data(NamedTuple):
    """The used columns of the file."""

    source: str
    unit: str
    places: Ints
    y: Labelled
    X: Labelled
    weights: Floats | None
    time: NDArray[Any] | None
    labels: dict[str, NDArray[Any]]  # by the library's argument
    complete: NDArray[np.bool_]  # the rows that have every number and label
    keys: list[tuple[str, NDArray[Any]]]  # the columns of times and labels, as the file has them

    def name_row(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"


class _Roles(NamedTuple):
    """What each of the used columns is for."""

    target: int
    features: list[int]
    weight: list[int]  # one or none
    time: list[int]  # one, a date's and a clock's, or none
    labels: dict[str, int]  # by the option

    @property
    def numbers(self) -> list[int]:
        return [self.target, *self.features, *self.weight]

    @property
    def keys(self) -> list[int]:
        return [*self.labels.values(), *self.time]


def read_data(options: Namespace, features: list[str] | None, is_arx: bool) -> Data:
    """Read the columns that the options name; by default, the features are all the numbers."""
    source = "standard input" if options.file == "-" else options.file
    layout = Options(**{field.name: getattr(options, field.name) for field in fields(Options)})
    # A word tells the header from the other lines better than a number does.
    names = [options.target, *(name for text in features or () for name in text.split(","))]
    key = next((name for name in names if name and not is_number(name)), options.target)
    table, guessed = None, []
    try:
        table = read_table(options.file, key, layout)
        roles = _find_roles(table, options, features)
        guessed = [table.names[column] for column in roles.features if features is None]
        suspects = _find_suspects(table, roles, options, is_arx)
        columns = _read_columns(table, roles, suspects, options, is_arx)
        data = _check(source, columns, roles, options, is_arx)
    except (ValueError, TypeError) as error:
        unasked = any(f"column {name!r}:" in str(error) for name in guessed)
        hint = " (--features chooses the columns to use)" if unasked else ""
        raise ValueError(f"{source}: {error}{hint}") from error
    finally:
        for note in table.notes if table else ():
            tell(f"{source}: {note}")
    for doubt in doubts(columns, suspects, data.labels.get("experiments"), is_arx):
        tell(f"warning: {source}: {doubt}")
    return data


def _find_roles(table: Table, options: Namespace, features: list[str] | None) -> _Roles:
    target = _one_column(table, options.target)
    weight = [] if options.weights is None else [_one_column(table, options.weights)]
    time = [] if options.time is None else table.find_all([options.time])
    if options.time is not None and len(time) not in (1, 2):
        raise ValueError("--time takes one column, or a date's and a clock's as in date,time")
    labels = {
        option: _one_column(table, name)
        for option in _LABEL_OPTIONS
        if (name := getattr(options, option)) is not None
    }
    for option, columns in {"time": time, **{o: [j] for o, j in labels.items()}}.items():
        if target in columns:
            raise ValueError(f"--{option} {table.names[target]} is the column to be explained")
    if features is None:
        taken = {target, *weight, *labels.values()}
        columns = table.default_features(target, list(taken))
        if not columns and len(table.names) > len(taken):
            raise ValueError("no other column holds numbers; --features '' fits levels alone")
    else:
        columns = table.find_all(features)
    if target in columns:
        raise ValueError(f"{table.names[target]!r} cannot be used to explain itself")
    return _Roles(target, columns, weight, time, labels)


def _one_column(table: Table, name: str) -> int:
    columns = table.find(name)
    if len(columns) != 1:
        raise ValueError(f"{name!r} has {len(columns)} columns; pick one, as in {name}:1")
    return columns[0]


def _find_suspects(table: Table, roles: _Roles, options: Namespace, is_arx: bool) -> Suspects:
    """The columns to watch, where the order of the rows matters and no option gives it."""
    if not (is_arx or options.switch_penalty or options.min_dwell > 1):
        return Suspects([], [])
    clock, trials = find_suspects(table, roles.target, roles.numbers, roles.keys)
    return Suspects([] if roles.time else clock, [] if roles.labels else trials)


def _read_columns(
    table: Table, roles: _Roles, suspects: Suspects, options: Namespace, is_arx: bool
) -> FileColumns:
    raw = sorted({*roles.keys, *suspects.clock, *suspects.trials} - set(roles.numbers))
    times = [column for column in roles.time + suspects.clock if column in raw]
    found = table.read(roles.numbers, is_arx or options.drop_missing, raw, is_arx, times)
    values = dict(zip(roles.numbers + raw, [*found.values.T, *found.raw], strict=True))
    return FileColumns(table, values, found.places, found.decimal, options.date_order)


def _check(
    source: str, columns: FileColumns, roles: _Roles, options: Namespace, is_arx: bool
) -> Data:
    names, values = columns.table.names, columns.values
    missing = {column: np.isnan(values[column]) for column in roles.numbers}
    for column, rows in missing.items():
        if len(rows) and rows.all():
            raise ValueError(f"column {names[column]!r}: every value is missing")
    # A missing sample needs no weight, time or label.
    is_sample = ~np.logical_and.reduce([missing[j] for j in (roles.target, *roles.features)])
    for column in roles.weight:
        columns.refuse(values[column] < 0, [column], "a weight is negative")
        if is_arx:
            columns.refuse(missing[column] & is_sample, [column], "the weight is missing")
    complete, labels = ~np.logical_or.reduce(list(missing.values())), {}
    for option, column in roles.labels.items():
        unlabelled = columns.lacks_label(column)
        if is_arx or not options.drop_missing:
            advice = "fill it in" if is_arx else "fill it in, or pass --drop-missing"
            columns.refuse(unlabelled & is_sample, [column], f"--{option} needs a label; {advice}")
        complete &= ~unlabelled
        labels[_LABEL_OPTIONS[option]] = _filled_down(values[column], unlabelled)
    signals = np.column_stack([values[column] for column in (roles.target, *roles.features)])
    return Data(
        source=source,
        unit=columns.table.unit,
        places=columns.places,
        y=Labelled(signals[:, :1], [names[roles.target]]),
        X=Labelled(signals[:, 1:], [names[column] for column in roles.features]),
        weights=values[roles.weight[0]] if roles.weight else None,
        time=_read_time(columns, roles.time, is_sample) if roles.time else None,
        labels=labels,
        complete=complete,
        keys=[(names[j], values[j]) for j in roles.keys if j not in roles.features],
    )


def _read_time(columns: FileColumns, time: list[int], is_sample: NDArray[np.bool_]) -> NDArray[Any]:
    name, readings = columns.name(time), columns.times(time)
    if len(readings) > 1:
        choices = " or ".join(f"--date-order {reading.order}" for reading in readings)
        raise ValueError(f"column {name!r} does not show which number is the day; pass {choices}")
    values, _, note = readings[0]
    if note:
        columns.table.notes.append(f"column {name!r}: {note}")
    columns.refuse(np.isnan(values) & is_sample, time, "the time is missing")
    return values


def _filled_down(labels: NDArray[Any], unlabelled: NDArray[np.bool_]) -> NDArray[Any]:
    """An empty row belongs with the one above it, or at the top with the first that has a label."""
    rows = np.where(unlabelled, np.argmin(unlabelled), np.arange(len(labels)))
    return labels.take(np.maximum.accumulate(rows))
