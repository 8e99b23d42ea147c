"""Noticing, in columns that no option names, that the rows are not one run of samples."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._cli.columns import FileColumns
from swreg._inputs.clock import describe_trouble
from swreg._tables.table import Table, short_name

_TIME_WORDS = r"time|timestamp|stamp|date|datetime|epoch|zeit|datum|uhrzeit|temps|tiempo|fecha"
_UNITS = r"s|sec|secs|seconds?|ms|us|ns|min|minutes?|h|hours?|days?"
_QUALIFIERS = rf"{_UNITS}|in|utc|local|unix|elapsed|rel|relative|abs|absolute|sample|log|sim|run"
# These patterns are for a name's words, in lower case and each followed by a blank.
_TIME_NAME = re.compile(rf"(({_QUALIFIERS}) )*(({_TIME_WORDS}) )+(({_QUALIFIERS}) )*|x axis ")
# These may as well name a temperature or a setting, so their values must look like a clock too.
_COUNTER_NAME = re.compile(
    rf"(t|tout|elapsed) (({_UNITS}) )?|(seconds?|secs?|ms|millis|minutes?|hours?|days?|x value) "
    r"|(samples?|records?|index|idx|seq|sequence|frame|scan|step|tick|k) ((no|nr|number|id) )?"
)
# A data frame's index, or the first column of a matrix or of a file without a header.
_FIRST_UNNAMED = re.compile(r"column 1|Unnamed: 0|__index_level_0__|.+:1")
_TRIAL_NAME = re.compile(
    r"(trial|experiment|exp|run|batch|test|session|recording|episode|sweep|series|subject|"
    r"trajectory|repetition|rep|replicate|versuch) ((id|no|nr|num|number|name|index|idx|label) )?"
)
_MOST_INTERLEAVED = 4
_STEADY_SHARE = 0.8  # of a counter's steps go one way, and are of about one size


class Suspects(NamedTuple):
    """Columns that may tell of the rows' order."""

    clock: list[int]  # one, a date's and a clock's, or none
    trials: list[int]


def find_suspects(table: Table, target: int, used: Sequence[int], keys: Sequence[int]) -> Suspects:
    """Judge by the names, and by what the table knows. `used` and `keys` have a role already."""
    words = {
        j: _words(name)
        for j, name in enumerate(table.names)
        if j != target and j not in keys and table.lines_up(j, target)
    }
    stamps = [j for j in words if j in table.clocks]
    named = [j for j in words if _TIME_NAME.fullmatch(words[j])]
    counters = [j for j in words if j not in used and _may_count(table.names[j])]
    trials = [j for j in words if j not in used and _TRIAL_NAME.fullmatch(words[j])]
    # A date that stands beside a time in seconds is only the day of the recording.
    timed = [j for j in named if words[j] not in ("date ", "datum ")]
    clock = stamps[:2] if len(stamps) > 1 else (timed or stamps or named or counters)[:1]
    return Suspects(clock, trials)


def doubts(
    columns: FileColumns, suspects: Suspects, experiments: NDArray[Any] | None, is_arx: bool
) -> Iterator[str]:
    """The warnings that the suspects give cause for."""
    for column in suspects.trials:
        if starts := _trial_starts(columns.values[column], columns.lacks_label(column)):
            name = columns.name([column])
            yield (
                f"column {name!r} seems to mark {len(starts) + 1} recordings, the second from "
                f"{columns.name_row(starts[0])}, and {'lags' if is_arx else 'modes'} run from one "
                f"into the next; pass --experiment {_quoted(name)}"
            )
            break
    if suspects.clock and (doubt := _doubt_clock(columns, suspects.clock, experiments, is_arx)):
        yield doubt


def _trial_starts(labels: NDArray[Any], unlabelled: NDArray[np.bool_]) -> list[int]:
    """The rows at which a new label begins; none unless each label has one run of several rows."""
    rows = np.flatnonzero(~unlabelled)
    known = labels[rows]
    changes = np.flatnonzero(known[1:] != known[:-1]) + 1
    firsts = known[np.append(0, changes)].tolist() if len(known) else []
    if len(set(firsts)) < len(firsts) or 2 * len(firsts) > len(known):
        return []
    return list(rows[changes].tolist())


def _doubt_clock(
    columns: FileColumns, clock: list[int], experiments: NDArray[Any] | None, is_arx: bool
) -> str | None:
    """A warning if the times show gaps, disorder or restarts, however their dates are read."""
    name = columns.name(clock)
    try:
        readings = [reading.values for reading in columns.times(clock)]
    except ValueError as error:
        if len(clock) > 1:
            return _doubt_clock(columns, clock[:1], experiments, is_arx)
        is_time = _TIME_NAME.fullmatch(_words(name)) or clock[0] in columns.table.clocks
        return f"the times were not checked for gaps: {error}" if is_time else None
    if clock[0] not in columns.table.clocks and _may_count(name) and not _counts(readings[0]):
        return None
    troubles = [_first_trouble(times, experiments, columns.name_row, is_arx) for times in readings]
    if not all(troubles):
        return None
    if str(troubles[0]).startswith("has every time"):
        # So has a coarse clock that starts on a tick, and then the rows for each are usually many.
        if len(readings[0]) > _MOST_INTERLEAVED * len(np.unique(readings[0])):
            return None
        advice = "if they are, sort the rows by recording, and name its column with --experiment"
        return f"column {name!r} {troubles[0]}; {advice}"
    if str(troubles[0]).startswith("starts again") and experiments is None:
        advice = "name the column that tells the recordings apart with --experiment"
        advice += f", and pass --time {_quoted(name)}" if is_arx else ""
    else:
        advice = f"pass --time {_quoted(name)}" if is_arx else "sort them by time"
    return f"column {name!r} {troubles[0]}. The rows are taken for consecutive samples; {advice}"


def _first_trouble(
    times: NDArray[Any],
    experiments: NDArray[Any] | None,
    name_row: Callable[[int], str],
    is_arx: bool,
) -> str | None:
    def name_row_from(start: int, row: int) -> str:
        return name_row(start + row)

    labels = np.empty(0) if experiments is None else experiments
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    for start, stop in pairwise([0, *changes, len(times)]):
        own = times[start:stop]
        known = own[~np.isnan(own)]
        # A fit without lags needs only the order, and one date on every row is no clock.
        if (known == known[:1]).all() or (not is_arx and (known[1:] >= known[:-1]).all()):
            continue
        if trouble := describe_trouble(own, partial(name_row_from, start)):
            return trouble
    return None


def _may_count(name: str) -> bool:
    return bool(_COUNTER_NAME.fullmatch(_words(name)) or _FIRST_UNNAMED.fullmatch(name))


def _counts(values: NDArray[Any]) -> bool:
    """Whether the values advance steadily, as they are or once they are sorted."""
    known = values[~np.isnan(values)]
    for steps in (np.diff(known), np.diff(np.sort(known))):
        sizes = steps.astype(np.float64)
        usual = np.median(sizes) if len(sizes) else 0.0
        if usual and np.mean(np.abs(sizes / usual - 1) < 0.25) >= _STEADY_SHARE:
            return True
    return False


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", short_name(name))
    return "".join(word + " " for word in re.findall(r"[^\W_]+", spaced.lower()))


def _quoted(name: str) -> str:
    """As any shell takes it."""
    return name if re.fullmatch(r"[\w.,:-]+", name) else f'"{name}"'
