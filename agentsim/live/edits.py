"""Changes to the faults of a run that is under way.

A fault that has begun is never removed or moved: it is given an end, and new ones go behind it.
So each keeps its random streams, and the scenario at the end describes the whole run.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from agentsim.faults.base import Fault, Link, LinkFault
from agentsim.faults.crash import Crash
from agentsim.faults.delay import Delay
from agentsim.faults.drop import Drop
from agentsim.faults.outage import Outage
from agentsim.faults.partition import Partition
from agentsim.scenario.setup import Setup
from agentsim.support import units
from agentsim.support.errors import InputError

MOST_FAULTS = 500
"""Each message is tried against all of them, ended or not."""


class _Entry(NamedTuple):
    fault: Fault
    cut: Collection[Link]
    """The sender and receiver of each link that it cuts."""


class Edits:
    def __init__(self, setup: Setup) -> None:
        self.graph, self.scenario, self.honest = setup.graph, setup.scenario, setup.honest
        self.entries = list(map(self._entry, setup.scenario.faults))
        self.given = list(setup.scenario.faults)
        self.settled = len(self.entries)
        """So many of the first entries are known to the engine."""
        self.round = 1
        """The first that a change can reach."""
        self.changed = False

    def settle(self) -> list[Fault]:
        self.settled, self.changed = len(self.entries), False
        return [entry.fault for entry in self.entries]

    def for_restart(self) -> list[Fault]:
        """The scenario's own that nobody has ended, and from round 1 the viewer's that last."""
        faults = []
        for fault, _ in self.entries:
            if any(fault is given for given in self.given):
                faults.append(fault)
            elif fault.window[1] is None:
                faults.append(fault.model_copy(update={"rounds": [1]}))
        return faults

    @property
    def cut_links(self) -> set[Link]:
        return {link for entry in self._active() for link in entry.cut}

    @property
    def crashed(self) -> set[int]:
        crashes = (e.fault for e in self._active() if isinstance(e.fault, Crash))
        return {self.graph.agent(name) for crash in crashes for name in crash.agents}

    @property
    def loss(self) -> float:
        """That which all links have."""
        drops = (fault for fault in self._on_all_links() if isinstance(fault, Drop))
        return 1 - math.prod(1 - fault.rate for fault in drops)

    @property
    def delay(self) -> float:
        """The mean that all links have, in seconds."""
        delays = (fault for fault in self._on_all_links() if isinstance(fault, Delay))
        return sum(units.seconds(fault.time) for fault in delays)

    def cut(self, a: int, b: int) -> None:
        self._check_loss(1.0)
        if not {(a, b), (b, a)} <= self.cut_links:
            self._add(Outage(kind="outage", links=[[a, b]], rounds=[self.round]))

    def heal(self, a: int, b: int) -> None:
        for entry in list(self._active()):
            rest = set(entry.cut) - {(a, b), (b, a)}
            if len(rest) == len(entry.cut):
                continue
            self._end(entry)
            if rest:
                one_way = any(link[::-1] not in rest for link in rest)
                links: list[list[int | str]] = [[s, r] for s, r in sorted(rest) if one_way or s < r]
                window = self._rest_of(entry.fault)
                self._put(Outage(kind="outage", links=links, one_way=one_way, rounds=window))

    def partition(self, group: list[int]) -> None:
        self._check_loss(1.0)
        agents: list[int | str] = [*sorted(set(map(self.graph.agent, group)))]
        if len(agents) in (0, self.graph.size):
            raise InputError("all agents are on one side. Draw between them, or round some.")
        self._add(Partition(kind="partition", groups=[agents], rounds=[self.round]))

    def crash(self, agent: int, absent: Collection[int]) -> None:
        """Until it is restored nobody knows that it will be, so it takes its state along."""
        if not set(self.honest) - {agent, *self.crashed, *absent}:
            raise InputError("that is the last agent. Restore another first.")
        if agent not in self.crashed:
            self._add(Crash(kind="crash", agents=[agent], state="lost", rounds=[self.round]))

    def restore(self, agent: int) -> None:
        for entry in list(self._active()):
            if not isinstance(crash := entry.fault, Crash):
                continue
            others = [name for name in crash.agents if self.graph.agent(name) != agent]
            if len(others) < len(crash.agents):
                self._end(entry)
                if others:
                    rest = {"agents": others, "rounds": self._rest_of(crash)}
                    self._put(crash.model_copy(update=rest))

    def set_loss(self, rate: float) -> None:
        self._check_loss(rate)
        self._replace(Drop(kind="drop", rate=rate, rounds=[self.round]), bool(rate))

    def set_delay(self, seconds: float) -> None:
        time, jitter = f"{seconds * 1000:g}ms", f"{seconds * 500:g}ms"
        fault = Delay(kind="delay", time=time, jitter=jitter, rounds=[self.round])
        self._replace(fault, bool(seconds))

    def heal_all(self) -> None:
        """Own clocks cannot run without the time of the gradients, so that stays."""
        for entry in list(self._active()):
            if self.scenario.network.sync or not entry.fault.gradient_seconds:
                self._end(entry)

    def _active(self) -> Iterator[_Entry]:
        for entry in self.entries:
            start, until = entry.fault.window
            if start <= self.round < (until or math.inf):
                yield entry

    def _on_all_links(self) -> Iterator[Fault]:
        return (entry.fault for entry in self._active() if _is_on_all_links(entry.fault))

    def _replace(self, fault: Fault, is_wanted: bool) -> None:
        old = [
            e for e in self._active() if e.fault.kind == fault.kind and _is_on_all_links(e.fault)
        ]
        if is_wanted:
            self._add(fault)
        for entry in old:
            self._end(entry)

    def _add(self, fault: Fault) -> None:
        if len(self.entries) >= MOST_FAULTS:
            raise InputError(f"this run has had {MOST_FAULTS} faults. For more, start another.")
        self._put(fault)

    def _put(self, fault: Fault) -> None:
        self.entries.append(self._entry(fault))
        self.changed = True

    def _end(self, entry: _Entry) -> None:
        place = next(n for n, each in enumerate(self.entries) if each is entry)
        self.changed = True
        if place >= self.settled:
            del self.entries[place]
            return
        start, until = entry.fault.window
        ended: dict[str, object] = {"rounds": [start, max(self.round, start + 1)]}
        if isinstance(entry.fault, Crash) and until is None:
            ended["state"] = "lost"  # as it has been, whatever the key said
        self.entries[place] = entry._replace(fault=entry.fault.model_copy(update=ended))

    def _rest_of(self, fault: Fault) -> list[int]:
        _, until = fault.window
        return [self.round] if until is None else [self.round, until]

    def _entry(self, fault: Fault) -> _Entry:
        return _Entry(fault, fault.cut_links(self.graph))

    def _check_loss(self, rate: float) -> None:
        network = self.scenario.network
        waits = self.scenario.algorithm.policy.waits and not network.link_timeout
        if waits and rate**network.max_tries > 1e-12:
            raise InputError(
                '"retransmit" would use up network.max_tries, and the run would fail. Start one '
                "with network.link_timeout."
            )


def _is_on_all_links(fault: Fault) -> bool:
    return isinstance(fault, LinkFault) and fault.links is None and fault.agents is None
