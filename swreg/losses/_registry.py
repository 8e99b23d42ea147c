"""Losses by name: the built-in ones, other packages' entry points, and `register`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from swreg.losses._axioms import quick_check
from swreg.losses._base import Loss
from swreg.losses._builtin import BUILT_IN
from swreg.losses._guard import Guarded

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "swreg.losses"


@dataclass(frozen=True)
class _Source:
    """One claim to a name."""

    origin: str
    load: Callable[[], Any]  # gives the factory


_registered: dict[str, Callable[..., Loss]] = {}


def available() -> dict[str, str]:
    """The names that `get` and `swreg.fit` accept, each with its origin.

    No plug-in is imported. A name that is claimed twice gives a warning.

    Returns
    -------
    dict of str to str
        From name to origin, the built-in losses first.

    Examples
    --------
    >>> import swreg
    >>> swreg.losses.available()["huber"]
    'built in'
    """
    origins = {}
    for name, sources in _sources().items():
        origins[name] = sources[0].origin
        if len(sources) > 1:
            warnings.warn(_clash(name, sources), stacklevel=2)
            if name not in BUILT_IN:
                origins[name] = "clash: " + " and ".join(source.origin for source in sources)
    return origins


def get(name: str, **params: Any) -> Loss:
    """Build a loss from its name.

    Parameters
    ----------
    name : str
        One of `available()`.
    **params
        Passed to the loss's constructor.

    Returns
    -------
    Loss

    Raises
    ------
    ValueError
        If the name is unknown, or two packages claim it.
    ImportError
        If the package that provides it fails to import.

    Examples
    --------
    >>> import swreg
    >>> swreg.losses.get("huber", delta=0.5)
    Huber(delta=0.5)
    """
    if not isinstance(name, str):
        raise TypeError(f"the name of a loss must be a string, not {name!r}")
    if name in BUILT_IN:  # without reading every installed package's metadata
        return BUILT_IN[name](**params)
    known = _sources()
    if name not in known:
        raise ValueError(f"unknown loss {name!r}; the known ones are {', '.join(known)}")
    if len(known[name]) > 1:
        raise ValueError(_clash(name, known[name]))
    source = known[name][0]
    try:
        factory = source.load()
    except Exception as error:
        raise ImportError(
            f"the loss {name!r}, from {source.origin}, failed to import: {error!r}"
        ) from error
    loss = factory(**params) if callable(factory) and not isinstance(factory, Loss) else None
    if not isinstance(loss, Loss):
        raise TypeError(
            f"the loss {name!r}, from {source.origin}, must be a subclass of swreg.Loss or a "
            f"function that returns an instance of one, not {factory!r}"
        )
    return loss


def register(name: str, factory: Callable[..., Loss]) -> None:
    """Give a loss a name in this process. A package uses an entry point instead.

    Parameters
    ----------
    name : str
        A name that is not yet taken. Registering a definition again, as a notebook does when a
        cell is rerun, replaces the earlier one.
    factory : callable
        A subclass of `Loss`, or a function that returns an instance. `get` passes it `params`.

    Raises
    ------
    ValueError
        If another loss has the name.
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}")
    if not name:
        raise ValueError("name must not be empty")
    if isinstance(factory, Loss) or not callable(factory):
        raise TypeError(
            f"factory must be a subclass of swreg.Loss or a function that returns an instance of "
            f"one, not {factory!r}"
        )
    taken = _sources().get(name)
    if taken and not (name in _registered and _redefines(factory, _registered[name])):
        raise ValueError(f"the loss name {name!r} is already taken ({taken[0].origin})")
    _registered[name] = factory


def instance(loss: str | Loss) -> Loss:
    """The loss that a `loss` argument stands for."""
    if isinstance(loss, str):
        return get(loss)
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, type) and issubclass(loss, Loss):
        raise TypeError(f"loss must be an instance, not a class: write {loss.__name__}()")
    raise TypeError(f"loss must be a name or an instance of swreg.Loss, not {loss!r}")


def resolve(loss: str | Loss) -> Loss:
    """A loss that the searches can trust: a built-in one, or a checked and guarded plug-in."""
    loss = instance(loss)
    if type(loss) in BUILT_IN.values() or isinstance(loss, Guarded):
        return loss
    guarded = Guarded(loss)
    quick_check(guarded)
    return guarded


def _sources() -> dict[str, list[_Source]]:
    """Every claim to every name. A built-in loss comes first among the claims to its name."""
    from importlib.metadata import entry_points

    def at_hand(origin: str, factory: Callable[..., Loss]) -> list[_Source]:
        return [_Source(origin, lambda: factory)]

    known = {name: at_hand("built in", factory) for name, factory in BUILT_IN.items()}
    for name, factory in _registered.items():
        known[name] = at_hand(f"register({_full_name(factory)})", factory)
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: (entry.name, entry.value)):
        ours = entry.name in BUILT_IN and f"swreg.losses:{BUILT_IN[entry.name].__name__}"
        if entry.value != ours:
            known.setdefault(entry.name, []).append(_Source(_origin(entry), entry.load))
    return known


def _origin(entry: EntryPoint) -> str:
    package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "an unnamed package"
    return f"{package} ({entry.value})"


def _full_name(factory: object) -> str:
    named = factory if hasattr(factory, "__qualname__") else type(factory)
    return f"{named.__module__}.{getattr(named, '__qualname__', '')}"


def _redefines(new: object, old: object) -> bool:
    has_a_name = getattr(new, "__name__", "<lambda>") != "<lambda>"
    return new is old or (has_a_name and _full_name(new) == _full_name(old))


def _clash(name: str, sources: list[_Source]) -> str:
    if name in BUILT_IN:
        others = " and ".join(source.origin for source in sources[1:])
        return f"the loss name {name!r} is built in, so the claim of {others} to it is ignored"
    claims = " and ".join(source.origin for source in sources)
    return f"the loss name {name!r} is claimed by {claims}: pass an instance, or remove one of them"
