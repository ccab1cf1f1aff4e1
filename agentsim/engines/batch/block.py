"""Trials of one scenario, played together."""

import numpy as np

from agentsim.algorithms.immediate import Bound, Immediate
from agentsim.algorithms.interface import next_place
from agentsim.algorithms.schedules import step_in, with_step
from agentsim.algorithms.view import BlockView
from agentsim.engines.batch.links import BlockLinks
from agentsim.network import codec
from agentsim.network.tally import Counts
from agentsim.problems.gradient import Gradient, sample_stream
from agentsim.scenario.build import Setup
from agentsim.support.types import Array


class Block:
    """Trials of one scenario in step. The state's arrays are K x trials x M."""

    def __init__(self, trials: list[Setup]) -> None:
        self.setup = setup = trials[0]
        self.links = BlockLinks(setup, [trial.scenario.trial for trial in trials])
        self.gradient = _block_gradient(trials)
        self.mix, self.plan = Immediate(self._combine), setup.exchanges
        self.algorithm = Bound(setup.algorithm, BlockView(setup.problem.l1))
        self.round = self.sent = self.bytes = 0
        """The last round played, and what each trial sent in it."""
        self.lost: dict[int, Array] = {}
        """For each exchange made in that round, links x trials."""
        self.slowest = [0.0] * len(self.plan)
        """No fault that a block can have takes time."""
        agents = range(setup.graph.size)
        sizes = [
            [codec.frame_size(sender, place, sum(exchange.sizes)) for sender in agents]
            for place, exchange in enumerate(self.plan)
        ]
        self._bytes = [
            np.take(sizes, phase.senders, axis=1).sum(axis=1).tolist()
            for phase in self.links.phases
        ]
        each = np.broadcast_to(self.gradient.rows_in_a_call, (len(agents), len(trials), 1))
        self._rows = int(each[:, 0].sum())
        """Of a trial's agents together, in one call of `grad`. All trials have as many."""
        start = np.stack([trial.problem.start for trial in trials], axis=1)
        self.algorithm.agent.round, self.step = 1, step_in(1, setup.step, setup.schedule)
        self.state = self.algorithm.start(start, self.gradient.grad, self.step)

    def play(self, round: int) -> None:
        number, setup = (round - 1) % len(self.links.phases), self.setup
        self.round, self.phase, self.lost = round, self.links.phases[number], {}
        self.place, self.algorithm.agent.round = -1, round
        self.gradient.open(round)
        if setup.schedule:
            before, self.step = self.step, step_in(round, setup.step, setup.schedule)
            self.state = with_step(self.state, before, self.step)
        self.state = self.mix.play(self.algorithm, self.state, self.gradient.grad, self.step)
        self.sent = len(self.phase.senders) * len(self.lost)
        self.bytes = sum(map(self._bytes[number].__getitem__, self.lost))
        self.bytes += self.sent * codec.growth(round)
        self.gradient_rows, self.gradient.calls = self.gradient.calls * self._rows, 0

    def counts(self) -> Counts:
        """Those of the last round."""
        some = self.phase.stages and self.lost
        dropped = np.concatenate(list(self.lost.values())).sum(axis=0) if some else 0
        return Counts(self.sent, dropped, bytes=self.bytes, gradient_rows=self.gradient_rows)

    def _combine(self, kind: str, block: Array) -> Array:
        if len(self.mix.made) > len(self.lost):
            self.place = next_place(self.plan, self.place + 1, self.mix.made[-1])
            self.lost[self.place] = self.links.losses(self.phase, self.round, self.place)
        return self.links.mix(self.phase, self.place, kind, block, self.lost[self.place])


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
