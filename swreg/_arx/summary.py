"""A switched ARX model as text for people."""

from typing import TYPE_CHECKING

import numpy as np

from swreg._result.summary import estimates, remarks, verdict
from swreg._result.text import count, linear_form, number, paragraphs
from swreg._support.types import Floats

if TYPE_CHECKING:
    from swreg._arx.model import ARXModel


def summarise(model: "ARXModel") -> str:
    fit, orders = model.fit, model._orders
    output, *inputs = model._signals
    size = f"{count(fit.n_modes, 'mode')}, {count(len(fit.labels), 'sample')}"
    if len(model._experiments) > 1:
        size += f" of {len(model._experiments)} experiments"
    if model.dt is not True:
        size += f", dt = {model.dt:g}"
    terms = [
        f"{_numerator_name(j, len(inputs))} {name}(t{f'-{delay}' if delay else ''})"
        for j, (name, delay) in enumerate(zip(inputs, orders.nk, strict=True))
    ]
    head = [
        f"Switched {'ARX' if inputs else 'AR'} model: {size}",
        f"A(q) {output}(t) = {' + '.join([*terms, *['c'] * fit.fit_intercept, 'e(t)'])}",
        *verdict(fit),
    ]
    if model.n_missing:
        head.append(f"Left out for touching a missing sample: {count(model.n_missing, 'row')}")
    modes = [_describe_mode(model, mode) for mode in range(fit.n_modes)]
    return paragraphs(head, *modes, estimates(fit), remarks(fit))


def _describe_mode(model: "ARXModel", mode: int) -> list[str]:
    fit, nb, inputs = model.fit, model._orders.nb, model._signals[1:]
    A = model.A[mode]
    numerators = [np.atleast_2d(model.B[mode])[j, :length] for j, length in enumerate(nb)]
    lines = [f"A(q) = {_polynomial(A)}"]
    lines += [f"{_numerator_name(j, len(nb))} = {_polynomial(B)}" for j, B in enumerate(numerators)]
    if fit.fit_intercept:
        lines.append(f"c = {number(fit.intercept[mode])}")
    poles = np.roots(A)
    stability = " (not stable)" if (np.abs(poles) >= 1).any() else ""
    shown = sorted((pole for pole in poles if pole.imag >= 0), key=abs, reverse=True)
    lines.append(f"poles: {', '.join(map(_pole, shown)) or 'none'}{stability}")
    for name, B in zip(inputs, numerators, strict=True):
        gain = number(B.sum() / A.sum(), 4) if A.sum() else "infinite"
        lines.append(f"static gain{f' from {name}' if len(inputs) > 1 else ''}: {gain}")
    title = f"mode {mode}: {fit.mode_stats.share[mode]:.1%} of the samples"
    return [title, *(f"  {line}" for line in lines)]


def _numerator_name(index: int, n_inputs: int) -> str:
    return "B(q)" if n_inputs == 1 else f"B{index + 1}(q)"


def _polynomial(coefficients: Floats) -> str:
    return linear_form([(value, f"q^-{k}" if k else "") for k, value in enumerate(coefficients)])


def _pole(pole: complex) -> str:
    return number(pole.real, 4) + (f" +/- {number(pole.imag, 4)}j" if pole.imag else "")
