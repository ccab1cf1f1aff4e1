"""The batch engine: many trials at once as array operations, through the same algorithm code."""

from collections.abc import Collection
from typing import Any

import numpy as np

from agentsim.algorithms.immediate import Immediate
from agentsim.algorithms.probes import is_linear_in_blocks
from agentsim.engines.batch_links import BlockLinks
from agentsim.inputs import plugins
from agentsim.network import codec
from agentsim.network.tally import DROPPED
from agentsim.problems.costs import BUILT_IN
from agentsim.problems.gradient import Gradient, sample_stream
from agentsim.roles.host import vectors_of
from agentsim.roles.protocol import Order, Report
from agentsim.scenario.build import Setup
from agentsim.support.errors import InputError
from agentsim.support.types import Array


def obstacle(setup: Setup) -> str | None:
    """What keeps the batch engine from running this scenario, if anything."""
    scenario = setup.scenario
    for fault in scenario.faults:
        if fault.kind not in ("drop", "burst", "outage", "partition"):
            return f"the fault {plugins.short_name(fault.kind)!r}"
    if scenario.algorithm.on_loss not in ("running-sum", "self", "zero"):
        return f"the policy {scenario.algorithm.on_loss!r}"
    if type(setup.problem.cost) not in BUILT_IN.values():
        return "a cost of your own"
    if not is_linear_in_blocks(setup.algorithm):
        return "an algorithm that is not linear in blocks of agents and trials"
    if scenario.network.clock == "wall":
        return "the wall clock"
    return "a trace of messages" if scenario.network.trace else None


def require(setup: Setup) -> None:
    if reason := obstacle(setup):
        raise InputError(f"the batch engine cannot run {reason}. Use --engine asyncio.")


class Block:
    """Trials of one scenario in step. The state's arrays are K x trials x M."""

    def __init__(self, trials: list[Setup]) -> None:
        self.setup = setup = trials[0]
        require(setup)
        self.links = BlockLinks(setup, [trial.scenario.trial for trial in trials])
        self.gradient = _block_gradient(trials)
        self.mix = Immediate(self._combine)
        self.round = self.sent = self.bytes = 0
        """The last round played, and what each trial sent in it."""
        self.lost: list[Array] = []
        """For each exchange of that round, links x trials."""
        size = setup.problem.size
        self._sizes = [
            sum(
                codec.frame_size(sender, exchange, size * (1 + (kind == "both")))
                for exchange, kind in enumerate(setup.exchanges)
            )
            for sender in range(setup.graph.size)
        ]
        self._bytes = [
            int(np.take(self._sizes, phase.senders).sum()) for phase in self.links.phases
        ]
        start = np.zeros((setup.graph.size, len(trials), size))
        self.state = setup.algorithm.start(start, self.gradient.grad, setup.step)

    def play(self, round: int) -> None:
        number = (round - 1) % len(self.links.phases)
        self.round, self.phase, self.lost = round, self.links.phases[number], []
        self.gradient.open(round)
        self.state = self.mix.play(
            self.setup.algorithm, self.state, self.gradient.grad, self.setup.step
        )
        self.sent = len(self.phase.senders) * len(self.lost)
        self.bytes = self._bytes[number] + self.sent * codec.growth(round)

    def _combine(self, kind: str, block: Array) -> Array:
        exchange = len(self.mix.kinds) - 1
        if exchange == len(self.lost):
            self.lost.append(self.links.losses(self.phase, self.round, exchange))
        return self.links.mix(self.phase, exchange, kind, block, self.lost[exchange])


def _block_gradient(trials: list[Setup]) -> Gradient:
    problem, agents = trials[0].problem, trials[0].graph.size
    rows = np.array([[len(shard.targets) for shard in t.problem.data.shards] for t in trials]).T
    features = np.zeros((*rows.shape, rows.max(), problem.data.shards[0].features.shape[1]))
    targets = np.zeros(features.shape[:-1])
    for t, trial in enumerate(trials):
        for k, shard in enumerate(trial.problem.data.shards):
            features[k, t, : rows[k, t]], targets[k, t, : rows[k, t]] = shard
    streams = [
        [sample_stream(t.scenario.seed, t.scenario.trial, k) for t in trials] for k in range(agents)
    ]
    return Gradient(
        problem.cost,
        features,
        targets,
        rows=rows[..., None],
        scale=np.array([trial.problem.scales for trial in trials]).T[..., None],
        l2=problem.l2,
        batch=problem.batch,
        stream=np.array(streams, dtype=np.uint64)[..., None],
    )


class BatchEngine:
    """A block of one trial, behind the interface of the other engines."""

    def __init__(self, setup: Setup) -> None:
        self.block, self.agents = Block([setup]), list(range(setup.graph.size))

    async def start(self, saved: dict[int, Any] | None) -> None:
        if saved:
            block, (state, owed, memories) = self.block, saved[0]
            block.state, block.links.owed = block.state._make(state), owed
            for notes, stored in zip(block.links.memories, memories, strict=True):
                notes.update(stored)

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, orders: dict[int, Order]) -> Report:
        block = self.block
        block.play(round)
        ends = np.column_stack([block.phase.senders, block.phase.receivers])
        mishaps = [(DROPPED, *link) for lost in block.lost for link in ends[lost[:, 0]].tolist()]
        vectors = vectors_of([block.state._make(each) for each in zip(*block.state, strict=True)])
        instant = [0.0] * len(block.lost)
        return Report(self.agents, vectors, block.sent, block.bytes, mishaps, instant)

    async def snapshot(self) -> dict[int, Any]:
        """The whole block is stored as agent 0's state."""
        whole = [list(self.block.state), self.block.links.owed, self.block.links.memories]
        return dict.fromkeys(self.agents) | {0: whole}

    async def stop(self) -> None:
        pass
