"""The links of a block of trials, as array operations. Blocks are K x trials x M."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from agentsim.network.injectors import link_number
from agentsim.network.packet import Memory, Packet, Stage, send_through
from agentsim.scenario.build import Setup
from agentsim.scenario.parts import make_faults
from agentsim.support.types import Array, Sparse


class _Memory:
    """An injector's notes on all links and trials, seen through the links of one phase."""

    def __init__(self, arrays: dict[str, Array], shape: tuple[int, int], links: Array) -> None:
        self.arrays, self.shape, self.links = arrays, shape, links

    def get(self, name: str, default: float) -> Array:
        if name not in self.arrays:
            self.arrays[name] = np.full(self.shape, default)
        return np.asarray(self.arrays[name][self.links])

    def __setitem__(self, name: str, values: Array) -> None:
        self.arrays[name][self.links] = values


@dataclass
class BlockPhase:
    matrix: Array | Sparse
    senders: Array
    receivers: Array
    weights: Array
    deliver: Sparse
    """Sums a value for each link into a value for each receiver."""
    links: Array
    """Each link's place among the links of all phases."""
    stages: list[tuple[Array, Stage]]
    """For each fault, the links of this phase that it covers, and its stage on them."""


class BlockLinks:
    def __init__(self, setup: Setup, trials: list[int]) -> None:
        self.on_loss, self.trials = setup.scenario.algorithm.on_loss, len(trials)
        faults = make_faults(setup.faults.injectors, setup.scenario.seed)
        self.memories: list[dict[str, Array]] = [{} for _ in faults.scoped]
        self.owed: dict[int, Array] = {}
        """For each exchange, link and trial: the running sum sent less the one received."""
        matrices = setup.sequence.sparse_matrices
        beside = [(m - sparse.diags_array(m.diagonal())).tocoo() for m in matrices]
        numbers = [link_number(m.col.astype(np.int64), m.row) for m in beside]
        every = np.unique(np.concatenate(numbers))
        self.count = len(every)
        streams = [
            np.array(
                [
                    [faults.stream(fault, link, trial) for trial in trials]
                    for link in every.tolist()
                ],
                dtype=np.uint64,
            ).reshape(self.count, self.trials)
            for _, fault, _ in faults.scoped
        ]
        self.phases = []
        for matrix, entries, own in zip(matrices, beside, numbers, strict=True):
            links, stages = np.asarray(np.searchsorted(every, own)), []
            for (injector, fault, scope), stream, notes in zip(
                faults.scoped, streams, self.memories, strict=True
            ):
                covered = np.flatnonzero(np.isin(own, own if scope is None else list(scope)))
                memory = _Memory(notes, stream.shape, links[covered])
                # `drop` and `burst` do not branch, so arrays can stand in for one link's values.
                own_stream, own_memory = cast(int, stream[links[covered]]), cast(Memory, memory)
                until = fault.until or np.inf
                stages.append(
                    (covered, Stage(injector, fault.start, until, own_stream, own_memory))
                )
            deliver = sparse.eye_array(setup.graph.size, format="csc")[:, entries.row].tocsr()
            dense = matrix.toarray() if setup.graph.size <= 32 else matrix
            weights = entries.data[:, None, None]
            self.phases.append(
                BlockPhase(dense, entries.col, entries.row, weights, deliver, links, stages)
            )

    def losses(self, phase: BlockPhase, round: int, exchange: int) -> Array:
        """Links x trials, drawn by the same injectors and streams as single messages are."""
        lost = np.zeros((len(phase.links), self.trials), dtype=bool)
        for covered, stage in phase.stages:
            packet = Packet(-1, -1, round, exchange, 0, False)
            lost[covered] |= send_through([stage], packet).dropped
        return lost

    def mix(self, phase: BlockPhase, exchange: int, kind: str, block: Array, lost: Array) -> Array:
        """The lossless product, corrected for the messages that went missing."""
        mixed = _times(phase.matrix, block)
        if not phase.stages:
            return mixed
        if self.on_loss == "running-sum" and kind == "tracker":
            if exchange not in self.owed:
                self.owed[exchange] = np.zeros((self.count, *block.shape[1:]))
            before = self.owed[exchange][phase.links]
            after = (before + phase.weights * block[phase.senders]) * lost[:, :, None]
            self.owed[exchange][phase.links] = after
            return np.asarray(mixed + _times(phase.deliver, before - after))
        stand_in = 0.0 if self.on_loss == "zero" else block[phase.receivers]
        change = (stand_in - block[phase.senders]) * (phase.weights * lost[:, :, None])
        return np.asarray(mixed + _times(phase.deliver, change))


def _times(matrix: Array | Sparse, block: Array) -> Array:
    columns = block.shape[1] * block.shape[2]
    product: Array = matrix @ block.reshape(len(block), columns)
    return product.reshape(-1, *block.shape[1:])
