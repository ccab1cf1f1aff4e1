"""An injector with its scope, in a form that can be sent to a peer."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from agentsim.inputs import plugins
from agentsim.network import injectors
from agentsim.network.packet import Injector, Packet, Stage
from agentsim.support import streams
from agentsim.support.errors import InputError, RunError


class Fault(NamedTuple):
    injector: Any
    """The name of a built-in injector, an import path, or the user's object."""
    options: dict[str, Any]
    name: str
    """Names its random streams. It does not change when a fault of another kind is added."""
    start: int
    until: int | None
    links: list[int] | None
    """Each directed link's `link_number`; None for all."""


class Faults:
    """A run's injectors, in order."""

    def __init__(self, faults: list[Fault], seed: int) -> None:
        self.seed = seed
        self.scoped = [
            (make_injector(fault), fault, None if fault.links is None else set(fault.links))
            for fault in faults
        ]

    def on(self, sender: int, receiver: int, trial: int) -> list[Stage]:
        """The injectors of one directed link, each with a stream and a memory of its own."""
        link = injectors.link_number(sender, receiver)
        return [
            (injector, fault.start, fault.until or math.inf, self.stream(fault, link, trial), {})
            for injector, fault, links in self.scoped
            if links is None or link in links
        ]

    def stream(self, fault: Fault, link: int, trial: int) -> int:
        return streams.key(self.seed, trial, "fault", fault.name, link)


def make_injector(fault: Fault) -> Injector:
    if isinstance(fault.injector, str) and fault.injector in injectors.BUILT_IN:
        return partial(injectors.BUILT_IN[fault.injector], **fault.options)
    injector: Injector = plugins.make(fault.injector, fault.options)
    if not callable(injector):
        raise InputError("an injector is a function of a packet, or an object with `__call__`.")
    return partial(_checked, injector)


def _checked(injector: Callable[[Packet], Any], packet: Packet) -> None:
    if injector(packet) not in (None, packet):
        raise RunError("an injector returns nothing. Have it set packet.dropped or packet.delay.")
    if not isinstance(packet.delay, Real) or not 0 <= float(packet.delay) < math.inf:
        raise RunError(f"packet.delay is {packet.delay!r}; it must be seconds, from 0.")
