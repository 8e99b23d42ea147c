"""Losses: the built-in ones, the base class for your own, and the registry of names."""

from swreg.losses._base import Loss
from swreg.losses._builtin import Absolute, Cauchy, Huber, Squared
from swreg.losses._check import check
from swreg.losses._registry import available, get, register

__all__ = [
    "Absolute",
    "Cauchy",
    "Huber",
    "Loss",
    "Squared",
    "available",
    "check",
    "get",
    "register",
]
