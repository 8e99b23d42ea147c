"""One mode as a system of python-control or SciPy.

Each function takes a numerator per input and a monic denominator, all of one length.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swreg._support.extras import require
from swreg._support.types import Floats


def control_system(
    numerators: Floats, denominator: Floats, dt: float | bool, signals: Sequence[str], name: str
) -> Any:
    control = require("control", "to_control()")
    # python-control keeps the dot for "system.signal".
    output, *inputs = (signal.replace(".", "_") for signal in signals)
    labels: dict[str, Any] = {"name": name, "outputs": [output]}
    if len(set(inputs)) == len(inputs):
        labels["inputs"] = inputs or ["e"]
    if len(numerators) == 1:
        return control.tf(numerators[0], denominator, dt, **labels)
    # Without Slycot, python-control cannot simulate a transfer function of several inputs.
    return control.ss(*_observer_form(numerators, denominator), dt, **labels)


def scipy_system(numerators: Floats, denominator: Floats, dt: float | bool) -> Any:
    from scipy import signal

    dlti: Any = signal.dlti  # the stubs take it for an abstract class
    if len(numerators) > 1:
        return dlti(*_observer_form(numerators, denominator), dt=dt)
    # The constructor drops leading coefficients below 1e-14, whatever the units; the setter not.
    system = dlti([1.0], denominator, dt=dt)
    system.num = np.trim_zeros(numerators[0], "f") if numerators.any() else np.zeros(1)
    return system


def _observer_form(
    numerators: Floats, denominator: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    order = len(denominator) - 1
    direct = numerators[:, :1]
    dynamics = np.eye(order, k=1)
    dynamics[:, :1] = -denominator[1:, None]
    return dynamics, (numerators[:, 1:] - direct * denominator[1:]).T, np.eye(1, order), direct.T
