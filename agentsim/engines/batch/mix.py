"""The `mix` that a block's algorithm awaits. Its vectors are K x trials x size."""

import numpy as np

from agentsim.algorithms.interface import Exchange, advance_of, next_place
from agentsim.algorithms.local_play import LocalMix
from agentsim.engines.batch.wirings import Wirings
from agentsim.network.arrays.lanes import Wiring
from agentsim.network.arrays.mixer import ArrayMixer
from agentsim.scenario.setup import Setup
from agentsim.support.types import Array, Sparse

_DENSE = 32


class BlockMix(LocalMix):
    def __init__(self, setup: Setup, network: ArrayMixer, wirings: Wirings) -> None:
        self.network, self.wirings, self.plan = network, wirings, setup.exchanges
        self.advance = advance_of(setup.algorithm, len(self.plan))
        faults, sequence = setup.faults, setup.sequence
        has_faults = faults.injectors or faults.absences or faults.slowness
        self.is_perfect = not (has_faults or network.channels or setup.draw)
        """Then every policy gives the matrix product."""
        self.matrices = []
        """For each phase and kind of exchange, one for each vector."""
        for pair in zip(sequence.sparse_matrices, sequence.tracker_matrices, strict=True):
            model, tracker = (m.toarray() if setup.graph.size <= _DENSE else m for m in pair)
            self.matrices.append({"model": [model], "tracker": [tracker], "both": [model, tracker]})

    def open(self, round: int) -> None:
        self.round, self.next, self.calls = round, 0, 0

    def sit_out_until(self, exchange: int) -> None:
        for skipped in range(self.next, exchange):
            self.network.sit_out(skipped, self.wiring(skipped))

    def wiring(self, exchange: int) -> Wiring:
        return self.wirings.of(self.round, self._number(exchange))

    async def __call__(self, model: Array) -> Array:
        return self._mix(Exchange("model", model.shape[-1:]), model)[0]

    async def tracker(self, tracker: Array) -> Array:
        return self._mix(Exchange("tracker", tracker.shape[-1:]), tracker)[0]

    async def both(self, model: Array, tracker: Array) -> tuple[Array, Array]:
        made = Exchange("both", (model.shape[-1], tracker.shape[-1]))
        model, tracker = self._mix(made, model, tracker)
        return model, tracker

    def on_lanes(self, rows: Array) -> tuple[Array, Array]:
        """`each`, with a row for each lane of the wiring. Gives the rows that came, and which."""
        exchange = self._begin(Exchange("each", ()))
        return self.network.each(exchange, self.wiring(exchange), rows)

    def _mix(self, made: Exchange, *blocks: Array) -> list[Array]:
        exchange, lanes = self._begin(made), self.network.lanes
        number = self._number(exchange)
        wiring = self.wirings.of(self.round, number)
        if self.is_perfect:
            self.network.tally.sent_all(wiring, self.round, exchange, sum(made.sizes))
            return list(map(_times, self.matrices[number % len(self.matrices)][made.kind], blocks))
        vectors = [np.asarray(b, float).reshape(lanes.nodes, b.shape[-1]) for b in blocks]
        mixed = self.network.mix(exchange, wiring, vectors)
        return [each.reshape(lanes.graph.size, lanes.trials, -1) for each in mixed]

    def _begin(self, made: Exchange) -> int:
        exchange = next_place(self.plan, self.next, made)
        if exchange > self.next:
            self.sit_out_until(exchange)
        self.next = exchange + 1
        self.calls += 1
        return exchange

    def _number(self, exchange: int) -> int:
        return self.advance(self.round, exchange) if self.advance else self.round - 1


def _times(matrix: Array | Sparse, block: Array) -> Array:
    product: Array = matrix.dot(block.reshape(len(block), -1))
    return product.reshape(block.shape)
