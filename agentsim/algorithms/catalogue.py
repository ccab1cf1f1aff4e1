"""The built-in methods. This is the only list of them."""

import importlib
import inspect
from collections.abc import Callable
from types import ModuleType

from agentsim.algorithms.interface import Algorithm
from agentsim.support.errors import InputError, listing, suggest
from agentsim.support.types import Tables

TITLES = {
    "aug-dgm": "Aug-DGM",
    "atc-diffusion": "diffusion",
    "diging": "DIGing",
    "next": "NEXT",
    "dgd": "DGD",
    "extra": "EXTRA",
    "exact-diffusion": "exact diffusion",
    "nids": "NIDS",
    "admm": "ADMM",
    "led": "LED",
    "push-pull": "push-pull",
    "gt-saga": "GT-SAGA",
    "clipped-gossip": "clipped gossip",
    "consensus": "push-sum",
    "momentum-diffusion": "diffusion with momentum",
    "momentum-tracking": "tracking with momentum",
    "centralized": "centralized",
    "sgp": "SGP",
    "push-diging": "Push-DIGing",
    "choco-sgd": "CHOCO-SGD",
    "qg-momentum": "quasi-global momentum",
    "adam-diffusion": "diffusion with Adam",
    "relay-sum": "RelaySum",
    "trimmed-mean": "trimmed mean",
    "mudag": "Mudag",
}
"""By each method's name, what figures call it. Each is a file of this package, with underscores for
the hyphens."""
BUILT_IN = tuple(TITLES)


def built_in(name: str, options: Tables) -> Algorithm:
    """A method is its module, or for options its class `Method`."""
    module = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    known = inspect.signature(module.Method).parameters if hasattr(module, "Method") else {}
    for key, value in options.items():
        if key not in known:
            raise InputError(_not_an_option(name, key, list(known)))
        if type(value) not in (int, known[key].annotation):
            number = "whole number" if known[key].annotation is int else "number"
            raise InputError(f"{key} must be a {number}, not {value!r}.")
    is_module = hasattr(module, "update") and not options
    algorithm: Algorithm = module if is_module else module.Method(**options)
    return algorithm


def file_of(algorithm: Algorithm) -> str | None:
    """The name of a built-in method's file. None for the user's, be it a copy or a subclass."""
    home = algorithm.__name__ if isinstance(algorithm, ModuleType) else type(algorithm).__module__
    package, _, file = home.rpartition(".")
    return file if package == __package__ else None


def names_with(has: Callable[[Algorithm], object]) -> list[str]:
    """The built-in methods of which something is true, in quotes, for a message."""
    return [f'"{name}"' for name in BUILT_IN if has(built_in(name, {}))]


def _not_an_option(name: str, key: str, known: list[str]) -> str:
    if key == "momentum":
        return f"momentum is for {listing(names_with(lambda each: hasattr(each, key)))}."
    if known:
        return f"{name} takes no {key!r}. {suggest(key, known)}"
    return f"{name} takes none. Remove the key, or in a sweep give it to a named setting."
