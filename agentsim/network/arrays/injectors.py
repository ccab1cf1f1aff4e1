"""The injectors, run on one packet whose attributes have an entry for each of many lanes."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from agentsim.network.arrays.lanes import Lanes
from agentsim.network.injectors import InjectorSpec, link_number
from agentsim.network.packet import Injector, Packet, Stage, send_through
from agentsim.support import streams
from agentsim.support.types import Array, OneOrMany


class Attempt(NamedTuple):
    """One sending of some messages."""

    round: int
    exchange: int
    attempt: int
    is_copy: bool


class Fates(NamedTuple):
    delay: Array
    dropped: Array
    duplicated: Array
    corrupted: Array


class _Memory:
    """An injector's notes on some lanes. NaN stands for none."""

    def __init__(self, notes: dict[str, Array], count: int, lanes: Array) -> None:
        self.notes, self.count, self.lanes = notes, count, lanes

    def get(self, name: str, default: float) -> Array:
        if name not in self.notes:
            self.notes[name] = np.full(self.count, np.nan)
        values = self.notes[name][self.lanes]
        return np.where(np.isnan(values), default, values)

    def __setitem__(self, name: str, values: Array) -> None:
        self.notes[name][self.lanes] = values


@dataclass
class _OnLanes:
    injector: Injector
    spec: InjectorSpec
    covers: Array | None
    """Whether it acts on each lane; None for all."""
    streams: Array
    notes: dict[str, Array]


class ArrayInjectors:
    def __init__(
        self, made: list[tuple[InjectorSpec, Injector]], seed: int, trials: list[int], lanes: Lanes
    ) -> None:
        self.lanes, self.seed, self.trials = lanes, seed, trials
        self.stages: list[_OnLanes] = []
        numbers: Array = link_number(*lanes.graph.ends)
        for spec, injector in made:
            covered = np.isin(numbers, numbers if spec.links is None else spec.links)
            links = numbers[covered].tolist()
            keys = np.zeros((len(numbers), lanes.trials), np.uint64)
            for place, trial in enumerate(trials):
                keys[covered, place] = streams.keys(spec.stream_names(seed, trial), links)
            covers = None if covered.all() else np.repeat(covered, lanes.trials)
            self.stages.append(_OnLanes(injector, spec, covers, keys.ravel(), {}))

    def streams_of(self, name: str) -> Array:
        """For each lane, the random stream of this name."""
        links = link_number(*self.lanes.graph.ends).tolist()
        return np.column_stack(
            [streams.keys((self.seed, t, name), links) for t in self.trials]
        ).ravel()

    def act_in(self, round: int) -> bool:
        return any(stage.spec.is_on(round) for stage in self.stages)

    def alter_in(self, round: int) -> bool:
        return any(stage.spec.effects.alters and stage.spec.is_on(round) for stage in self.stages)

    def forget(self, lanes: Array) -> None:
        for stage in self.stages:
            for notes in stage.notes.values():
                notes[lanes] = np.nan

    def send(
        self, lanes: Array, this: Attempt, delay: float, sizes: Array, payloads: Array | None
    ) -> Fates:
        """The injectors change the `payloads` in place."""
        fates = Fates(np.full(len(lanes), delay), *np.zeros((3, len(lanes)), dtype=bool))
        for stage in self.stages:
            if not stage.spec.is_on(this.round):
                continue
            if stage.covers is None:
                fates = self._through(stage, lanes, this, sizes, fates, payloads)
            elif len(rows := np.flatnonzero(stage.covers[lanes])):
                before = Fates._make(column[rows] for column in fates)
                part = None if payloads is None else payloads[rows]
                after = self._through(stage, lanes[rows], this, sizes[rows], before, part)
                for column, changed in zip(fates, after, strict=True):
                    column[rows] = changed
                if payloads is not None:
                    payloads[rows] = part
        return fates

    def _through(
        self,
        stage: _OnLanes,
        lanes: Array,
        this: Attempt,
        sizes: Array,
        fates: Fates,
        payloads: Array | None,
    ) -> Fates:
        ends: OneOrMany = (-1, -1)
        if stage.spec.effects.reads_ends:
            ends = self.lanes.graph.ends[:, lanes // self.lanes.trials]
        packet: OneOrMany = Packet(
            ends[0], ends[1], this.round, this.exchange, cast(int, sizes), this.is_copy
        )
        packet.delay, packet.dropped, packet.duplicated, packet.corrupted = fates
        packet._numbers = payloads
        stream: OneOrMany = stage.streams[lanes]
        memory: OneOrMany = _Memory(stage.notes, self.lanes.count, lanes)
        send_through([Stage(stage.injector, 0, np.inf, stream, memory)], packet, this.attempt)
        if payloads is not None:
            payloads[:] = packet.payload
        return Fates(packet.delay, packet.dropped, packet.duplicated, packet.corrupted)
