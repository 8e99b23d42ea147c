from enum import IntEnum
from typing import Any

from swreg._core.control.incumbent import IncumbentHandle
from swreg._support.types import CurveTuple, Floats, Ints

class Field(IntEnum):
    START = 0
    DEPTH = 1
    CEILING = 2
    STEP = 3
    NODES = 4
    EARLIER_NODES = 5
    TARGET = 6
    FIELDS = 7

class LabelTree:
    nodes: int
    labelings: int
    def __init__(
        self,
        X: Floats,
        y: Floats,
        weights: Floats,
        n_modes: int,
        description: CurveTuple,
        subproblem: Any,
        capacity: int,
        prunes: bool,
    ) -> None: ...
    def exclude(self, centres: Floats, radius: float) -> None: ...
    def climb(
        self,
        rows: Ints,
        run_start: Ints,
        state: Floats,
        best: Floats,
        whole: bool,
        onward: bool,
        incumbent: IncumbentHandle,
        seconds: float,
    ) -> bool: ...
