class Whistle:
    cutoff: float
    stopped: bool
