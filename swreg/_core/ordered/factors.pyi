from swreg._support.types import Floats, Ints

def factorise_stretches(
    X: Floats, y: Floats, weights: Floats, edges: Ints
) -> tuple[Floats, Floats]: ...
