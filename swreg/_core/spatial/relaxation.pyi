from swreg._core.spatial.window import Window

class Relaxation:
    def __init__(self, window: Window) -> None: ...
