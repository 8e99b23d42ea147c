from swreg._solvers.curve import Curve

class Relaxation:
    def __init__(self, n: int, d: int, description: Curve) -> None: ...
