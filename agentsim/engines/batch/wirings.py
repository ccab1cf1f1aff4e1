"""From each trial's sequence, and the agents that are down, to the wiring of an exchange."""

import numpy as np

from agentsim.mixing import gossip
from agentsim.mixing.sequence import MixingSequence
from agentsim.network.arrays.lanes import Lanes, Wiring
from agentsim.scenario.setup import Setup
from agentsim.support.types import Array


class Wirings:
    def __init__(self, trials: list[Setup], lanes: Lanes) -> None:
        self.setup, self.lanes, self.graph = trials[0], lanes, lanes.graph
        self.sequences = [self.setup.sequence] * len(trials)
        self.up = np.ones(lanes.nodes, dtype=bool)
        """The nodes that are neither paused nor gone."""
        self.made: dict[int, Wiring] = {}
        self.tau, self.draws = self.setup.sequence.tau, None
        if self.setup.draw:
            self.draws = gossip.streams_of((t.scenario.seed, t.scenario.trial) for t in trials)
            low, high = np.sort(self.graph.ends, axis=0)
            self.edge_of_link = np.unique(low * self.graph.size + high, return_inverse=True)[1]

    @property
    def taus(self) -> list[int]:
        return [sequence.tau for sequence in self.sequences]

    def change(self, sequences: list[MixingSequence], up: Array) -> None:
        self.sequences, self.up, self.made = sequences, up, {}

    def used_lanes(self) -> Array:
        """Whether each lane's trial has a sequence that uses it in some round."""
        if self.draws is not None:
            return np.ones(self.lanes.count, dtype=bool)
        used = {each: each.used_links(self.graph) for each in dict.fromkeys(self.sequences)}
        return np.column_stack([used[each] for each in self.sequences]).ravel()

    def of(self, round: int, number: int) -> Wiring:
        """For the matrix with this number, counted from 0 without end."""
        if self.draws is not None:
            if round not in self.made:
                self.made = {round: self._without_down(*self._drawn(round, self.draws))}
            return self.made[round]
        phase = number % self.tau  # a sequence that replaces it has one matrix
        if phase not in self.made:
            pushed = None
            if any(each.has_tracker_matrices for each in self.sequences):
                pushed = self._without_down(*self._given(phase, tracker=True), tracker=True)
            self.made[phase] = self._without_down(*self._given(phase, tracker=False), pushed)
        return self.made[phase]

    def _given(self, phase: int, *, tracker: bool) -> tuple[Array, Array]:
        """The weights of all lanes, and the nodes' own."""
        weights = np.zeros((self.graph.ends.shape[1], self.lanes.trials))
        own = np.zeros((self.graph.size, self.lanes.trials))
        for sequence in dict.fromkeys(self.sequences):
            trials = np.flatnonzero([each is sequence for each in self.sequences])
            found = sequence.on_links(self.graph, phase % sequence.tau)
            matrices = sequence.tracker_matrices if tracker else sequence.sparse_matrices
            weights[np.ix_(found.links, trials)] = (found.pushed if tracker else found.weights)[
                :, None
            ]
            own[:, trials] = matrices[phase % sequence.tau].diagonal()[:, None]
        return weights.ravel(), own.ravel()

    def _drawn(self, round: int, draws: Array) -> tuple[Array, Array]:
        mixing, lanes = self.setup.scenario.mixing, self.lanes
        on_edges = gossip.edge_weights(mixing.rule, self.graph, mixing.edge_chance, draws, round)
        weights = self.setup.sequence.damping * on_edges[self.edge_of_link].ravel()
        return weights, 1 - np.bincount(lanes.receivers, weights, lanes.nodes)

    def _without_down(
        self, weights: Array, own: Array, pushed: Wiring | None = None, *, tracker: bool = False
    ) -> Wiring:
        """The weight of a neighbour that is down stays on the agent itself."""
        lanes = self.lanes
        if not self.up.all():
            unused = ~(self.up[lanes.senders] & self.up[lanes.receivers])
            keepers = lanes.senders if tracker else lanes.receivers
            own = own + np.bincount(keepers, weights * unused, lanes.nodes)
            weights = weights * ~unused
        return Wiring(lanes, weights, own, pushed)
