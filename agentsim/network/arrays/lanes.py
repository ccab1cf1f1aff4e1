"""How a block is laid out. A *node* is an agent in one trial, and a *lane* a directed link in one
trial. Both are numbered with the trial running fastest, so K x trials x M is also nodes x M."""

from functools import cached_property

import numpy as np
from scipy import sparse

from agentsim.graphs.graph import Graph
from agentsim.network import codec
from agentsim.network.tally import FIRST_TRY, Count, OnLinks
from agentsim.support.types import Array, Sparse


class Lanes:
    """All of them."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self.graph, self.trials = graph, trials
        self.nodes, self.count = graph.size * trials, graph.ends.shape[1] * trials
        self.senders, self.receivers = map(self.in_all_trials, graph.ends)
        """Each lane's nodes."""
        self.trial = np.arange(max(self.nodes, self.count)) % trials
        """That of each node or lane."""

    @cached_property
    def back(self) -> Array:
        """Each lane's opposite; negative where there is none."""
        return self.in_all_trials(self.graph.link_places(*self.graph.ends[::-1]))

    def in_all_trials(self, numbers: Array) -> Array:
        """From agents to their nodes, or from links to their lanes."""
        return np.asarray(numbers[:, None] * self.trials + np.arange(self.trials)).ravel()

    def by_trial(self, numbers: Array, amounts: Array | None = None) -> Count:
        """For each trial, how many of these nodes or lanes are its own, or their amounts' sum."""
        if self.trials == 1:
            return len(numbers) if amounts is None else int(amounts.sum())
        return np.bincount(self.trial[numbers], amounts, self.trials).astype(np.int64, copy=False)

    def summing(self, nodes: Array, weights: Array | None = None) -> Sparse:
        """The matrix that adds row n, times its weight, to row `nodes[n]`."""
        entries = np.ones(len(nodes)) if weights is None else weights
        columns = np.arange(len(nodes) + 1)
        return sparse.csc_array((entries, nodes, columns), shape=(self.nodes, len(nodes)))


def for_all(by_trial: Count) -> Count:
    """One number where all are equal, since sums of those cost less."""
    each = np.atleast_1d(by_trial)
    return int(each[0]) if (each == each[0]).all() else by_trial


class Wiring:
    """The lanes that one exchange uses. Its messages are arrays with a row for each."""

    def __init__(
        self, every: Lanes, weights: Array, own: Array, pushed: "Wiring | None" = None
    ) -> None:
        """`weights` has an entry for every lane, and `own` for every node."""
        self.every, self.lanes = every, np.flatnonzero(weights)
        self.at = slice(None) if len(self.lanes) == every.count else self.lanes
        """As `lanes`, and faster as an index."""
        self.senders, self.receivers = every.senders[self.at], every.receivers[self.at]
        self.weights, self.own = weights[self.at], own[:, None]
        self.first_tries = OnLinks(FIRST_TRY, self.lanes)
        self.pushed = pushed or self
        """The same lanes with a tracker's weights."""

    @cached_property
    def weighted(self) -> Sparse:
        return self.every.summing(self.receivers, self.weights)

    @cached_property
    def by_receiver(self) -> Sparse:
        return self.every.summing(self.receivers)

    @cached_property
    def by_sender(self) -> Sparse:
        return self.every.summing(self.senders)

    @cached_property
    def back(self) -> Array:
        """For each row, that of the opposite lane; -1 where that is not used."""
        rows = np.full(self.every.count, -1)
        rows[self.at] = np.arange(len(self.lanes))
        return rows[self.every.back[self.at]]

    @cached_property
    def longer(self) -> Array:
        """The bytes by which its sender's number makes each frame longer than agent 0's."""
        return codec.growth_of(self.senders // self.every.trials)

    @cached_property
    def totals(self) -> tuple[Count, Count]:
        """For each trial, or for all alike: its lanes, and the sum of `longer` over them."""
        frames, longer = (self.every.by_trial(self.lanes, each) for each in (None, self.longer))
        return for_all(frames), for_all(longer)
