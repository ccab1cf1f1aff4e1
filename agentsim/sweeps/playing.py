"""Playing some trials of one setting: one after another, or together as a block."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from agentsim.coordinator.coordinator import Coordinator, PlayedRound
from agentsim.coordinator.ledger import RunTotals, work_of
from agentsim.coordinator.metrics import with_gaps
from agentsim.coordinator.out_of_step import Mending, mending_of
from agentsim.diagnosis.ending import ending_of
from agentsim.engines.batch.block import Block
from agentsim.engines.batch.engine import SweepBatchEngine
from agentsim.engines.choice import in_this_process
from agentsim.engines.silent import play_silently
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import InputError
from agentsim.sweeps.block_coordinator import BlockCoordinator
from agentsim.sweeps.history import TrialHistory, diagnosed, failed, message_of


def histories(
    setup: Setup, trials: list[int], engine: str, scored_rounds: Sequence[int] = ()
) -> Iterator[tuple[int, TrialHistory]]:
    """Each trial's number and history. A block scores the held-out rows only in the
    `scored_rounds`, and in a trial's last."""
    ready = {}
    for trial in trials:
        try:
            ready[trial] = setup.for_trial(trial).with_copies()
        except InputError as error:  # such as data that this draw made separable
            yield trial, failed(error)
    if engine != "batch":
        yield from ((trial, _alone(each, engine)) for trial, each in ready.items())
        return
    blocks: dict[Mending, dict[int, Setup]] = defaultdict(dict)
    for trial, each in ready.items():
        blocks[mending_of(each)][trial] = each
    for alike in blocks.values():
        yield from zip(alike, _as_a_block(list(alike.values()), scored_rounds), strict=True)


def _alone(setup: Setup, engine: str) -> TrialHistory:
    measured: list[RunTotals] = []
    more: dict[str, dict[int, float]] = defaultdict(dict)

    def keep(played: PlayedRound) -> None:
        if played.metrics:
            for name, value in played.more.items():
                more[name][len(measured)] = value
            measured.append(coordinator.ledger.now)

    with log.collect(quiet=True) as events:
        coordinator = Coordinator(setup)
        cause = play_silently(coordinator, in_this_process(engine, setup), keep)
        ending = ending_of(cause, coordinator)
        setup.code.warn_of_changes()
        rounds = np.array([now.round for now in measured])
        msd = np.array([now.msd for now in measured])
        columns = {name: with_gaps(values, len(measured)) for name, values in more.items()}
        judged = msd if setup.kind.has_optimum else columns.get("loss", msd)
        ending = diagnosed(ending, coordinator, rounds, judged)
    work = [work_of(now.counts.gradient_rows, now.counts.solves, setup) for now in measured]
    return TrialHistory(
        status=ending.status,
        message=message_of(ending, events),
        verdict=ending.verdict,
        start_msd=coordinator.start_msd,
        rounds=rounds,
        msd=msd,
        time=np.array([now.time for now in measured]),
        bytes=np.array([now.counts.bytes for now in measured]),
        gradients=np.array(work),
        exchanges=np.array([now.counts.exchanges for now in measured]) / setup.graph.size,
        counts=coordinator.ledger.now.counts,
        more=columns,
    )


def _as_a_block(trials: list[Setup], scored_rounds: Sequence[int]) -> Iterator[TrialHistory]:
    shape = trials[0].scenario.rounds, len(trials)
    time, rows, solves, exchanges = np.empty((4, *shape))
    sent_bytes = np.empty(shape, dtype=np.int64)

    def keep(now: RunTotals) -> None:
        row = now.round - 1
        time[row] = now.time
        sent_bytes[row] = now.counts.bytes
        rows[row] = now.counts.gradient_rows
        solves[row] = now.counts.solves
        exchanges[row] = now.counts.exchanges

    block = Block(trials)
    coordinator = BlockCoordinator(trials, block, scored_rounds)
    cause = play_silently(coordinator, SweepBatchEngine(block), keep)
    for place, end in enumerate(coordinator.end_all(cause)):
        last = end.totals.round
        played = slice(last), place
        yield TrialHistory(
            status=end.status,
            message=end.message,
            verdict=end.verdict,
            start_msd=coordinator.each[place].start_msd,
            rounds=np.arange(1, last + 1),
            msd=coordinator.errors[played],
            time=time[played],
            bytes=sent_bytes[played],
            gradients=work_of(rows[played], solves[played], trials[place]),
            exchanges=exchanges[played] / trials[place].graph.size,
            counts=end.totals.counts,
            more={name: column[:last] for name, column in coordinator.more[place].items() if last},
        )
