"""Trials of one scenario, played together."""

import numpy as np

from agentsim.algorithms.immediate import Immediate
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
        self.mix = Immediate(self._combine)
        self.round = self.sent = self.bytes = 0
        """The last round played, and what each trial sent in it."""
        self.lost: list[Array] = []
        """For each exchange of that round, links x trials."""
        self.slowest = [0.0] * len(setup.exchanges)
        """No fault that a block can have takes time."""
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

    def counts(self) -> Counts:
        """Those of the last round."""
        dropped = np.concatenate(self.lost).sum(axis=0) if self.phase.stages else 0
        return Counts(self.sent, dropped, bytes=self.bytes)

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
