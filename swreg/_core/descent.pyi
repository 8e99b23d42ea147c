from swreg._core.referee import Whistle
from swreg._solvers.curve import Curve
from swreg._types import Floats, Ints

def nearest(X: Floats, y: Floats, model: Floats) -> tuple[Ints, Floats]: ...

class Descent:
    def __init__(
        self,
        X: Floats,
        y: Floats,
        weights: Floats,
        n_modes: int,
        description: Curve,
        referee: Whistle,
    ) -> None: ...
    def polish(self, model: Floats, precision: float) -> float: ...
    def explore(self, model: Floats, seed: int, rounds: int) -> float: ...
