class IncumbentHandle:
    cutoff: float
    stopped: bool
