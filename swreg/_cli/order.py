"""Noticing, in columns that no option names, that the rows are not one run of samples."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._inputs.clock import describe_trouble
from swreg._tables.table import Table, short_name
from swreg._tables.times import read_times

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
_TRIAL_NAME = re.compile(
    r"(trial|experiment|exp|run|batch|test|session|recording|episode|sweep|series|subject|"
    r"trajectory|repetition|rep|replicate|versuch) ((id|no|nr|num|number|name|index|idx|label) )?"
)
_STEADY_SHARE = 0.8  # of a counter's steps go one way, and are of about one size


class Suspects(NamedTuple):
    """Columns that may tell of the rows' order."""

    clock: list[int]  # one, a date's and a clock's, or none
    trials: list[int]


class Clock(NamedTuple):
    """A column that may hold times, or two that do together, with what is needed to read them."""

    name: str
    parts: list[NDArray[Any]]
    decimal: str
    date_order: str | None


def find_suspects(table: Table, target: int, used: Sequence[int], keys: Sequence[int]) -> Suspects:
    """Judge by the names, and by what the table knows. `used` and `keys` have a role already."""
    words = {
        j: _words(name)
        for j, name in enumerate(table.names)
        if j != target and j not in keys and table.lines_up(j, target)
    }
    stamps = [j for j in words if j in table.clocks]
    named = [j for j in words if _TIME_NAME.fullmatch(words[j])]
    counters = [j for j in words if j not in used and _COUNTER_NAME.fullmatch(words[j])]
    trials = [j for j in words if j not in used and _TRIAL_NAME.fullmatch(words[j])]
    # A date that stands beside a time in seconds is only the day of the recording.
    timed = [j for j in named if words[j] not in ("date ", "datum ")]
    clock = stamps[:2] if len(stamps) > 1 else (timed or stamps or named or counters)[:1]
    return Suspects(clock, trials)


def trial_starts(labels: NDArray[Any], unlabelled: NDArray[np.bool_]) -> list[int]:
    """The rows at which a new label begins; none unless each label has one run of several rows."""
    rows = np.flatnonzero(~unlabelled)
    known = labels[rows]
    changes = np.flatnonzero(known[1:] != known[:-1]) + 1
    firsts = known[np.append(0, changes)].tolist() if len(known) else []
    if len(set(firsts)) < len(firsts) or 2 * len(firsts) > len(known):
        return []
    return list(rows[changes].tolist())


def doubt_trials(name: str, starts: list[int], name_row: Callable[[int], str], is_arx: bool) -> str:
    return (
        f"column {name!r} seems to mark {len(starts) + 1} recordings, the second from "
        f"{name_row(starts[0])}, and {'lags' if is_arx else 'modes'} run from one into the next; "
        f"pass --experiment {_quoted(name)}"
    )


def doubt_clock(
    clock: Clock, experiments: NDArray[Any] | None, name_row: Callable[[int], str], is_arx: bool
) -> list[str]:
    """A warning if the times show gaps, disorder or restarts, however their dates are read."""
    try:
        readings = read_times(clock.parts, clock.decimal, clock.date_order, name_row)
    except ValueError as error:
        if len(clock.parts) > 1:
            first = clock._replace(name=clock.name.partition(",")[0], parts=clock.parts[:1])
            return doubt_clock(first, experiments, name_row, is_arx)
        is_time = _TIME_NAME.fullmatch(_words(clock.name))
        return [f"column {clock.name!r} was not checked for gaps: {error}"] if is_time else []
    if _COUNTER_NAME.fullmatch(_words(clock.name)) and not _is_steady(readings[0].values):
        return []
    troubles = [_first_trouble(r.values, experiments, name_row, is_arx) for r in readings]
    if not all(troubles):
        return []
    trouble = troubles[0] or ""
    if trouble.startswith("starts again") and experiments is None:
        advice = "name the column that tells the recordings apart with --experiment"
        advice += f", and pass --time {_quoted(clock.name)}" if is_arx else ""
    else:
        advice = f"pass --time {_quoted(clock.name)}" if is_arx else "sort them by time"
    return [
        f"column {clock.name!r} {trouble}. The rows are taken for consecutive samples; {advice}"
    ]


def _first_trouble(
    times: NDArray[Any],
    experiments: NDArray[Any] | None,
    name_row: Callable[[int], str],
    is_arx: bool,
) -> str | None:
    labels = np.empty(0) if experiments is None else experiments
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    for start, stop in pairwise([0, *changes, len(times)]):
        own = times[start:stop]
        known = own[~np.isnan(own)]
        # A fit without lags needs only the order, and one date on every row is no clock.
        if (known == known[:1]).all() or (not is_arx and (known[1:] >= known[:-1]).all()):
            continue
        if trouble := describe_trouble(own, lambda row: name_row(start + row)):  # noqa: B023
            return trouble
    return None


def _is_steady(times: NDArray[Any]) -> bool:
    steps = np.diff(times[~np.isnan(times)]).astype(np.float64)
    usual = np.median(steps) if len(steps) else 0.0
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.25) >= _STEADY_SHARE)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", short_name(name))
    return "".join(word + " " for word in re.findall(r"[^\W_]+", spaced.lower()))


def _quoted(name: str) -> str:
    """As any shell takes it."""
    return name if re.fullmatch(r"[\w.,:-]+", name) else f'"{name}"'
