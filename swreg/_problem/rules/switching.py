"""The caller's options on switching, and the rule that they make."""

from dataclasses import dataclass

import numpy as np

from swreg._problem.rules.chain import Chain
from swreg._problem.rules.free import FREE
from swreg._problem.rules.protocol import LabelRule
from swreg._support.types import Ints


@dataclass(frozen=True, eq=False)
class Switching:
    """By default labels are free."""

    penalty: float = 0.0
    min_dwell: int = 1
    recordings: Ints | None = None  # the first row of each, where the caller named them
    groups: Ints | None = None  # a number per row
    automatic: bool = False  # the penalty is, or is yet to be, chosen from the data

    @property
    def in_time_order(self) -> bool:
        """Whether the order of the rows may matter."""
        return self.automatic or self.penalty > 0 or self.min_dwell > 1

    def rule(self, length: int) -> LabelRule:
        """For this many rows, of which there is at least one."""
        if self.groups is not None:
            return Chain.of_groups(self.groups)
        if self.penalty == 0 and self.min_dwell == 1:
            return FREE
        recordings = np.zeros(1, dtype=np.intp) if self.recordings is None else self.recordings
        return Chain.in_time_order(length, recordings, self.penalty, self.min_dwell)
