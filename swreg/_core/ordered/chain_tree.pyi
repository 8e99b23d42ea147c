from collections.abc import Callable
from typing import Any

from swreg._core.spatial.cell_tree import CellTree
from swreg._support.types import Floats

class ChainTree(CellTree):
    labelings: int
    noise: float
    better: float
    def __init__(
        self,
        columns: Floats,
        places: int,
        dwell: int,
        constant: float,
        windows: Any,
        n: int,
        description: Any,
        subproblem: Any,
        settle_path: Callable[[bytes, Any], None],
        reach: float,
        spread: float,
    ) -> None: ...
