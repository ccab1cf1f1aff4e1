"""What the batch engine can run, and a single run on it."""

from collections.abc import Collection

from agentsim.algorithms.interface import advance_of
from agentsim.engines.batch.block import Block
from agentsim.inputs import plugins
from agentsim.mixing.sequence import DIRECTED
from agentsim.network.tally import DROPPED, Mishap, Skipped
from agentsim.problems.costs import BUILT_IN
from agentsim.roles import briefing
from agentsim.roles.host import vectors_of
from agentsim.roles.protocol import Order, Outcome, Report
from agentsim.roles.snapshots import BlockSnapshot, Snapshot
from agentsim.scenario.build import Setup
from agentsim.support.errors import InputError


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
    if not setup.problem.known:
        return "a problem whose optimum is unknown"
    if setup.draw or setup.sequence.rule == DIRECTED:
        return f"the rule {setup.sequence.rule!r}"
    if not setup.method.on_blocks or advance_of(setup.algorithm, 1):
        return "an algorithm that does not work on blocks of agents and trials"
    for key in ("link_timeout", "compress", "late_models"):
        if getattr(scenario.network, key):
            return f"network.{key}"
    if scenario.network.clock == "wall":
        return "the wall clock"
    return "a trace of messages" if scenario.network.trace else None


def require(setup: Setup) -> None:
    if reason := obstacle(setup):
        raise InputError(f"the batch engine cannot run {reason}. Use --engine asyncio.")


class BatchEngine:
    """A block of one trial, behind the interface of the other engines."""

    name = "batch"

    def __init__(self, setup: Setup) -> None:
        require(setup)
        self.block, self.agents = Block([setup]), list(range(setup.graph.size))

    async def start(self, saved: Snapshot | None) -> None:
        if saved and saved.block:
            block = self.block
            block.state = block.state._replace(**saved.block.state)
            block.links.owed, block.gradient.calls = saved.block.owed, 0
            block.step = block.step if saved.block.step is None else saved.block.step
            vars(block.algorithm.algorithm).update(saved.block.attributes or {})
            for notes, stored in zip(block.links.memories, saved.block.memories, strict=True):
                notes.update(stored)

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, orders: dict[int, Order], measured: bool) -> Report:
        block = self.block
        block.play(round)
        mishaps = []
        for lost in block.lost.values():
            if len(links := lost[:, 0].nonzero()[0]):
                ends = block.phase.senders[links].tolist(), block.phase.receivers[links].tolist()
                mishaps += [Mishap(DROPPED, *link) for link in zip(*ends, strict=True)]
        states = map(block.state._make, zip(*block.state, strict=True))
        vectors = vectors_of(list(states)) if measured else b""
        skipped = []
        for place in range(len(block.plan)):
            if place not in block.lost:
                ends = block.phase.senders.tolist(), block.phase.receivers.tolist()
                skipped += [Skipped(place, *link) for link in zip(*ends, strict=True)]
        return Report(
            self.agents,
            vectors,
            block.sent,
            block.bytes,
            mishaps,
            block.slowest,
            skipped=skipped,
            gradient_rows=block.gradient_rows,
        )

    async def snapshot(self) -> Snapshot:
        block = self.block
        own = vars(block.algorithm.algorithm)
        kept = {name: own[name] for name in briefing.brief(block.setup).attributes if name in own}
        whole = BlockSnapshot(
            block.state._asdict(), block.links.owed, block.links.memories, block.step, kept
        )
        return Snapshot({}, whole)

    async def stop(self, outcome: Outcome) -> None:
        pass
