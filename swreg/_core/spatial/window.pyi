from swreg._problem.curve import Curve

class Window:
    def __init__(self, n: int, d: int, description: Curve) -> None: ...
