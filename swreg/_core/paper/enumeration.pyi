import numpy as np
from numpy.typing import NDArray

from swreg._core.control.incumbent import IncumbentHandle
from swreg._core.regression.subproblem import Subproblem
from swreg._support.types import Floats, Ints, PencilTuple

class Costs:
    def __init__(
        self, X: Floats, y: Floats, weights: Floats, n_modes: int, subproblem: Subproblem | None
    ) -> None: ...

class Sweep:
    labelings: int
    fits: int
    def __init__(self, costs: Costs, sides: NDArray[np.uint64]) -> None: ...
    def run(
        self, pencil: PencilTuple, position: Ints, incumbent: IncumbentHandle, seconds: float
    ) -> bool: ...

class Tree:
    labelings: int
    nodes: int
    def __init__(self, costs: Costs | None, table: NDArray[np.uint64], n_modes: int) -> None: ...
    def run(
        self, path: Ints, depth: int, fixed: int, incumbent: IncumbentHandle, seconds: float
    ) -> int: ...
