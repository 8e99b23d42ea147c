from swreg._core.window import Window

class Relaxation:
    def __init__(self, window: Window) -> None: ...
