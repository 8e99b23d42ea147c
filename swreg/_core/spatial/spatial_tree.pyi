from enum import IntEnum
from typing import Any

from swreg._core.control.incumbent import IncumbentHandle
from swreg._problem.curve import Curve
from swreg._support.types import Floats

MOST_REGRESSORS: int

class Field(IntEnum):
    BOUND = 0
    FIELDS = 4

class SpatialTree:
    nodes: int
    labelings: int
    sample_bias: float
    def __init__(
        self,
        columns: Floats,
        N: int,
        n_modes: int,
        description: Curve,
        subproblem: Any,
        reach: float,
        spread: float,
        shortfall: float,
    ) -> None: ...
    def search(
        self, nodes: Floats, ceiling: float, root: int, incumbent: IncumbentHandle, seconds: float
    ) -> tuple[Floats, float]: ...

def whole_space(n_modes: int, d: int, reach: float) -> Floats: ...
def zone(centres: Floats, size: float) -> Floats: ...
