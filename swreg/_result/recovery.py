"""Finding the loss of a fit that was saved or pickled, which keeps only a description of it."""

import ast
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from swreg._support.types import Floats
from swreg.losses import Loss, available, get
from swreg.losses._builtin import BUILT_IN
from swreg.losses._registry import resolve

PROBED_ROWS = 16


def probe(loss: Loss, residuals: Floats) -> Floats | None:
    """A plug-in's loss of some residuals, since its description need not show its parameters."""
    if type(loss) in BUILT_IN.values():
        return None
    spread = np.linspace(0, len(residuals) - 1, PROBED_ROWS).astype(np.intp)
    with np.errstate(over="ignore"):  # a row of weight 0 may be anywhere
        return np.nan_to_num(loss(np.sort(np.abs(residuals))[spread]))


def recover(description: str, probes: Floats | None, residuals: Floats) -> Loss:
    """The loss with this description and these probes, among those that this process knows."""
    for build in _candidates(description):
        with contextlib.suppress(Exception):  # it is another plug-in, or takes other arguments
            loss = build()
            if repr(loss) != description:
                continue
            loss = resolve(loss)
            values = probe(loss, residuals)
            if probes is None or (values is not None and np.allclose(values, probes, 1e-9, 0)):
                return loss
    raise ValueError(
        f"these labels depend on the fit's loss, {description}, which a saved or pickled fit does "
        "not hold and which cannot be rebuilt from that text. Import or install the plug-in, or "
        "call swreg.losses.register(name, factory) with a function of no arguments that returns it"
    )


def _candidates(description: str) -> Iterator[Callable[[], Loss]]:
    name, arguments = description.partition("(")[0], _arguments(description)
    for kind in _subclasses(Loss):
        if kind.__name__ == name:
            yield partial(kind, **arguments)
            yield kind
    for registered in available():  # last, as it imports the plug-ins that are installed
        yield partial(get, registered, **arguments)
        yield partial(get, registered)


def _arguments(description: str) -> dict[str, Any]:
    """The keywords in text such as ``Huber(delta=0.5)``. Only literals are read."""
    with contextlib.suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        call = ast.parse(description, mode="eval").body
        if isinstance(call, ast.Call):
            return {item.arg: ast.literal_eval(item.value) for item in call.keywords if item.arg}
    return {}


def _subclasses(kind: type) -> Iterator[Any]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _subclasses(child)
