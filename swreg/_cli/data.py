"""From the options that name columns to the arrays that a command fits."""

from argparse import Namespace
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._cli import order
from swreg._cli.output import tell
from swreg._inputs.arrays import Labelled
from swreg._support.types import Floats, Ints
from swreg._tables.cells import is_missing, is_number
from swreg._tables.reading import read_table
from swreg._tables.table import Options, Table, list_places
from swreg._tables.times import read_times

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
        data, doubts = _read_columns(source, table, roles, options, is_arx)
    except (ValueError, TypeError) as error:
        unasked = any(f"column {name!r}:" in str(error) for name in guessed)
        hint = " (--features chooses the columns to use)" if unasked else ""
        raise ValueError(f"{source}: {error}{hint}") from error
    finally:
        for note in table.notes if table else ():
            tell(f"{source}: {note}")
    for doubt in doubts:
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


def _read_columns(
    source: str, table: Table, roles: _Roles, options: Namespace, is_arx: bool
) -> tuple[Data, list[str]]:
    """The data, and the doubts about the order of its rows."""
    suspects = order.Suspects([], [])
    if is_arx or options.switch_penalty or options.min_dwell > 1:
        suspects = order.find_suspects(table, roles.target, roles.numbers, roles.keys)
        suspects = order.Suspects(
            [] if roles.time else suspects.clock, [] if roles.labels else suspects.trials
        )
    wanted = [j for j in {*roles.keys, *suspects.clock, *suspects.trials} if j not in roles.numbers]
    times = [j for j in roles.time + suspects.clock if j in wanted]
    allow_missing = is_arx or options.drop_missing
    values, places, raw, decimal = table.read(roles.numbers, allow_missing, wanted, is_arx, times)
    cells = dict(zip(roles.numbers + wanted, [*values.T, *raw], strict=True))
    is_absent = np.isnan(values[:, : 1 + len(roles.features)]).all(axis=1)

    def refuse(rows: NDArray[np.bool_], column: int, problem: str) -> None:
        if rows.any():
            where = list_places(table.unit, places[rows].tolist())
            raise ValueError(f"{where}, column {table.names[column]!r}: {problem}")

    for column in roles.weight:
        refuse(cells[column] < 0, column, "a weight is negative")
        refuse(np.isnan(cells[column]) & ~is_absent & is_arx, column, "the weight is missing")
    complete, labels = np.asarray(~np.isnan(values).any(axis=1)), {}
    for option, column in roles.labels.items():
        unlabelled = _lacks_label(cells[column])
        if is_arx or not allow_missing:
            hint = "" if is_arx else ", or pass --drop-missing"
            refuse(unlabelled & ~is_absent, column, f"--{option} needs a label; fill it in{hint}")
        complete &= ~unlabelled
        labels[_LABEL_OPTIONS[option]] = _filled_down(cells[column], unlabelled)

    data = Data(
        source=source,
        unit=table.unit,
        places=places,
        y=Labelled(values[:, :1], [table.names[roles.target]]),
        X=Labelled(
            values[:, 1 : 1 + len(roles.features)], [table.names[j] for j in roles.features]
        ),
        weights=values[:, -1] if roles.weight else None,
        time=None,
        labels=labels,
        complete=complete,
        keys=[(table.names[j], cells[j]) for j in roles.keys if j not in roles.features],
    )
    if roles.time:
        time = _read_time(table, {j: cells[j] for j in roles.time}, decimal, data, options)
        refuse(np.isnan(time) & ~is_absent, roles.time[0], "the time is missing")
        data = data._replace(time=time)

    doubts = []
    for column in suspects.trials:
        starts = order.trial_starts(cells[column], _lacks_label(cells[column]))
        if starts:
            doubts.append(order.doubt_trials(table.names[column], starts, data.name_row, is_arx))
            break
    if suspects.clock:
        clock = order.Clock(
            ",".join(table.names[j] for j in suspects.clock),
            [cells[j] for j in suspects.clock],
            decimal,
            options.date_order,
        )
        doubts += order.doubt_clock(clock, labels.get("experiments"), data.name_row, is_arx)
    return data, doubts


def _read_time(
    table: Table, parts: dict[int, NDArray[Any]], decimal: str, data: Data, options: Namespace
) -> NDArray[Any]:
    name = ",".join(table.names[column] for column in parts)
    readings = read_times(
        list(parts.values()),
        decimal,
        options.date_order,
        lambda row: f"{data.name_row(row)}, column {name!r}",
    )
    if len(readings) > 1:
        choices = " or ".join(f"--date-order {reading.order}" for reading in readings)
        raise ValueError(f"column {name!r} does not show which number is the day; pass {choices}")
    if readings[0].note:
        table.notes.append(f"column {name!r}: {readings[0].note}")
    return readings[0].values


def _lacks_label(column: NDArray[Any]) -> NDArray[np.bool_]:
    if column.dtype != object:
        return np.asarray(column != column)
    # "None" may well be the name of a treatment.
    cells = column.tolist()
    missing = {cell for cell in set(cells) if is_missing(cell) and cell.lower() != "none"}
    return np.fromiter(map(missing.__contains__, cells), dtype=bool, count=len(cells))


def _filled_down(labels: NDArray[Any], unlabelled: NDArray[np.bool_]) -> NDArray[Any]:
    """An empty row belongs with the one above it, or at the top with the first that has a label."""
    rows = np.where(unlabelled, np.argmin(unlabelled), np.arange(len(labels)))
    return labels.take(np.maximum.accumulate(rows))
