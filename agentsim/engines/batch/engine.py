"""A block as an engine: of many trials for a sweep, or of one trial for a single run."""

from collections.abc import Collection

import numpy as np

from agentsim.agents.protocol import Outcome, RoundReport
from agentsim.agents.snapshots import BlockSnapshot, Snapshot, restore_attributes
from agentsim.algorithms.interface import tracks
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.membership import Membership
from agentsim.engines.batch.block import Block
from agentsim.engines.batch.obstacles import require
from agentsim.network.arrays.mixer import ArrayMixerSnapshot
from agentsim.network.arrays.tally import BlockTally
from agentsim.network.tally import RoundEvents
from agentsim.scenario.setup import Setup
from agentsim.support.packing import fields, typed
from agentsim.support.types import Array


class SweepBatchEngine:
    """A sweep's trials. Its changes and reports are a whole block's. It takes no checkpoints."""

    def __init__(self, block: Block) -> None:
        self.block = block

    async def start(self, saved: Snapshot | None) -> None:
        pass

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, change: dict[int, Membership], measured: bool) -> BlockTally:
        return self.block.play(round, change)

    async def stop(self, outcome: Outcome) -> None:
        pass


class BatchEngine(Engine):
    """A single run, as a block of one trial. It behaves like the other engines."""

    name = "batch"

    def __init__(self, setup: Setup) -> None:
        require(setup)
        self.block, self.agents = Block([setup]), list(range(setup.graph.size))
        self.membership: Membership | None = None
        self.is_new = True
        """Whether the block has yet to be told who takes part."""
        self.saved: Snapshot | None = None
        """The checkpoint that it goes on from, until its first round."""
        self.is_behind = False
        """Whether the earlier rounds must be played again; see `_catch_up`."""

    async def start(self, saved: Snapshot | None) -> None:
        self.saved, stored = saved, saved.block if saved else None
        self.is_behind = bool(stored and stored.is_perfect and not self.block.mix.is_perfect)
        if stored and not self.is_behind:
            block = self.block
            block.state = block.state._replace(**stored.state)
            block.steps = block.steps if stored.steps is None else stored.steps
            restore_attributes(block.algorithm.algorithm, stored)
            block.network.restore(typed(ArrayMixerSnapshot, stored.network))
            for memory, kept in zip(
                block.gradient.memories(), stored.cost_memories or (), strict=False
            ):
                memory.update(kept)
            block.forget_work()
            if block.pace:
                block.pace.keep(stored.busy or {})

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        block = self.block
        if self.is_behind:
            self._catch_up(round)
        if self.is_new and self.membership:
            change = change or self.membership._replace(left_or_joined=set())
        self.is_new, self.saved = False, None
        self.membership = change or self.membership
        tally = block.play(round, {0: change} if change else {})
        if change:
            self.agents = np.flatnonzero(~block.gone).tolist()
        events = RoundEvents.none()
        for link in tally.dead_links:
            events.dead_links.append((link.sender, link.receiver))
        events.link_events.extend(tally.link_events.get(0, ()))
        if tally.sat_out is not None:
            events.sat_out.extend(np.flatnonzero(tally.sat_out).tolist())
        return RoundReport(
            agents=self.agents,
            vectors=self._vectors() if measured else b"",
            counts=tally.counts().of_trial(0).of_one_run(),
            events=events,
            slowest=list(map(_only, tally.slowest)),
            longest_work=_only(tally.longest_work),
            on_links=tally.on_lanes,
        )

    async def amend(self, setup: Setup) -> None:
        saved = None if self.is_new and not self.saved else await self.snapshot()
        self.block, self.is_new = Block([setup]), True
        await self.start(saved)

    async def snapshot(self) -> Snapshot:
        if self.is_new and self.saved:
            return self.saved
        block = self.block
        whole = BlockSnapshot(
            state=block.state._asdict(),
            network=fields(block.network.snapshot()),
            steps=block.steps,
            busy=block.pace.busy if block.pace else None,
            cost_memories=block.gradient.memories() or None,
            is_perfect=block.mix.is_perfect,
            on_self=block.keeper.written(block.algorithm.algorithm) if block.keeper else None,
        )
        return Snapshot({}, whole)

    async def stop(self, outcome: Outcome) -> None:
        pass

    def _catch_up(self, round: int) -> None:
        """Perfect links keep no totals. The first fault needs them, so the past is played again."""
        setup, self.is_behind = self.block.setup, False
        for past in range(1, round):
            everyone = Membership(setup.graph, setup.sequence, {}, set())
            self.block.play(past, {0: everyone} if past == 1 else {})

    def _vectors(self) -> bytes:
        block, state = self.block, self.block.state
        parts = (state.model, state.tracker, state.gradient) if tracks(state) else (state.model,)
        vectors = np.concatenate(parts, axis=1)
        return (vectors if len(self.agents) == len(vectors) else vectors[~block.gone]).tobytes()


def _only(seconds: float | Array) -> float:
    """From a time for each trial to that of the only one."""
    return float(seconds[0]) if isinstance(seconds, np.ndarray) else seconds
