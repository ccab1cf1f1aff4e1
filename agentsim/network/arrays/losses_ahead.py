"""Losses drawn for many rounds at once.

A message's fate depends only on its link, round and exchange. On a small block, NumPy's cost for
each call outweighs its cost for each entry, so it pays to ask the injectors about many rounds.
"""

from typing import cast

import numpy as np

from agentsim.network.arrays.injectors import ArrayInjectors
from agentsim.network.packet import Packet, Stage, send_through
from agentsim.support.types import Array, OneOrMany

_FATES_AT_ONCE = 2**13
_FEWEST_ROUNDS = 8


class LossesAhead:
    def __init__(self, faults: ArrayInjectors) -> None:
        self.stages, self.lanes = faults.stages, faults.lanes.count
        self.rounds = _FATES_AT_ONCE // self.lanes
        self.drawn: dict[int, tuple[int, Array]] = {}
        """By exchange: a first round, and from there on whether each lane's message arrives."""

    @staticmethod
    def suits(faults: ArrayInjectors) -> bool:
        is_small = 0 < faults.lanes.count * _FEWEST_ROUNDS <= _FATES_AT_ONCE
        return is_small and all(stage.spec.effects.only_drops for stage in faults.stages)

    def arrives(self, round: int, exchange: int) -> Array:
        """For each lane, whether a first try gets through. The caller must not change it."""
        first, fates = self.drawn.get(exchange, (0, ()))
        if not 0 <= round - first < len(fates):
            first, fates = self.drawn[exchange] = round, self._drawn_from(round, exchange)
        row: Array = fates[round - first]
        return row

    def _drawn_from(self, first: int, exchange: int) -> Array:
        rounds = np.arange(first, first + self.rounds, dtype=np.uint64)[:, None]
        lost = np.zeros((self.rounds, self.lanes), dtype=bool)
        for stage in self.stages:
            spec, streams = stage.spec, stage.streams
            packet: OneOrMany = Packet(-1, -1, first, exchange, 0, False)
            packet.update = rounds
            send_through([Stage(stage.injector, 0, np.inf, cast(int, streams), {})], packet)
            acts = (spec.start <= rounds) & (rounds < (spec.until or np.inf))
            lost |= packet.dropped & (acts if stage.covers is None else acts & stage.covers)
        return ~lost
