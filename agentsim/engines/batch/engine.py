"""A block of one trial, behind the interface of the other engines."""

from collections.abc import Collection

import numpy as np

from agentsim.algorithms.interface import tracks
from agentsim.engines.batch.block import Block
from agentsim.engines.batch.network import NetworkSnapshot
from agentsim.engines.batch.obstacles import require
from agentsim.roles.lineup import Lineup
from agentsim.roles.protocol import Outcome, Report
from agentsim.roles.snapshots import BlockSnapshot, Snapshot
from agentsim.scenario.build import Setup
from agentsim.support.packing import fields, typed
from agentsim.support.types import Own


class BatchEngine:
    name = "batch"

    def __init__(self, setup: Setup) -> None:
        require(setup)
        self.block, self.agents = Block([setup]), list(range(setup.graph.size))

    async def start(self, saved: Snapshot | None) -> None:
        if saved and (stored := saved.block):
            block = self.block
            block.state = block.state._replace(**stored.state)
            block.steps = block.steps if stored.steps is None else stored.steps
            vars(block.algorithm.algorithm).update(stored.attributes or {})
            block.network.restore(typed(NetworkSnapshot, stored.network))
            block.forget_work()
            if block.pace:
                block.pace.keep(stored.busy or {})

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, lineup: Lineup | None, measured: bool) -> Report:
        block = self.block
        tally = block.play(round, {0: lineup} if lineup else {})
        if lineup:
            self.agents = np.flatnonzero(~block.gone).tolist()
        return Report(
            self.agents,
            self._vectors() if measured else b"",
            _only(tally.sent),
            _only(tally.bytes),
            (),
            list(map(_only, tally.slowest)),
            dead_links=[(link.sender, link.receiver) for link in tally.dead_links],
            gradient_rows=_only(tally.gradient_rows),
            solves=_only(tally.solves),
            link_events=tally.link_events.get(0, ()),
            sat_out=() if tally.sat_out is None else np.flatnonzero(tally.sat_out).tolist(),
            longest_work=_only(tally.longest_work),
            on_links=tally.on_lanes,
        )

    async def snapshot(self) -> Snapshot:
        block = self.block
        own = vars(block.algorithm.algorithm)
        whole = BlockSnapshot(
            block.state._asdict(),
            fields(block.network.snapshot()),
            block.steps,
            {name: own[name] for name in block.brief.attributes if name in own},
            block.pace.busy if block.pace else None,
        )
        return Snapshot({}, whole)

    async def stop(self, outcome: Outcome) -> None:
        pass

    def _vectors(self) -> bytes:
        block, state = self.block, self.block.state
        parts = (state.model, state.tracker, state.gradient) if tracks(state) else (state.model,)
        vectors = np.concatenate(parts, axis=1)
        return (vectors if len(self.agents) == len(vectors) else vectors[~block.gone]).tobytes()


def _only(number: Own) -> Own:
    """From a count or a time for each trial to that of the only one."""
    return number.item() if isinstance(number, np.ndarray) else number
