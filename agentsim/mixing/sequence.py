"""A periodic sequence of combination matrices, and what can be said of it without a problem."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from xxhash import xxh3_128

from agentsim.graphs.graph import Graph
from agentsim.support import units, writing
from agentsim.support.lanczos import top_eigenvalue
from agentsim.support.types import Array, FilePath, Keyword, Sparse

FORMAT = 1
TOLERANCE = 1e-9
DIRECTED, UNIFORM = "directed", "uniform"
_DENSE = 256


class LinkWeights(NamedTuple):
    """The weights of one mixing matrix, listed by link."""

    links: Array
    """The position of each link in the graph's `ends`."""
    weights: Array
    pushed: Array
    """The weights for mixing a gradient tracker; see `MixingSequence.tracker_matrices`."""


class Learning(NamedTuple):
    """What it took the agents to learn a sequence among themselves."""

    exchanges: int
    messages: int
    bytes: int
    seconds: float
    """The time that passed on the network's clock."""

    def in_words(self) -> str:
        time = f", {units.show_seconds(self.seconds)} of network time" if self.seconds else ""
        size = units.show_bytes(self.bytes)
        return f"{self.exchanges:,} exchanges, {self.messages:,} messages, {size}{time}"


@dataclass(frozen=True, eq=False, repr=False)
class MixingSequence:
    """Round i uses matrix (i - 1) mod tau, whose entry [k, l] is the weight k gives to l.

    >>> round(agentsim.design("ring:4", "metropolis").epsilon, 3)
    0.333
    """

    rule: str
    """That by which it was made."""
    sparse_matrices: tuple[Sparse, ...]
    """As SciPy's CSR arrays."""
    learning: Learning | None = None
    """What it took, if the agents learned it among themselves."""
    damping: float = 1.0
    """The c by which each of the rule's matrices A has become (1 - c) I + c A."""

    @classmethod
    def of(cls, rule: str, matrices: Iterable[Sparse]) -> "MixingSequence":
        tidy = tuple(sparse.csr_array(matrix, dtype=float, copy=True) for matrix in matrices)
        for matrix in tidy:
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        return cls(rule, tidy)

    def __repr__(self) -> str:
        return f"MixingSequence({self.rule}, {self.agents} agents, tau {self.tau})"

    @property
    def tau(self) -> int:
        """Its length."""
        return len(self.sparse_matrices)

    @property
    def agents(self) -> int:
        """How many it is for."""
        return int(self.sparse_matrices[0].shape[0])

    @property
    def matrices(self) -> Array:
        """A dense tau x K x K copy."""
        return np.array([matrix.toarray() for matrix in self.sparse_matrices])

    @cached_property
    def tracker_matrices(self) -> tuple[Sparse, ...]:
        """The matrices that `mix.tracker` uses, whose columns must sum to one. They differ from the
        usual ones only where each sender gives out equal shares."""
        if not self.has_tracker_matrices:
            return self.sparse_matrices
        used = [(matrix != 0).astype(float) for matrix in self.sparse_matrices]
        shared = (m @ sparse.diags_array(1 / m.sum(axis=0)) for m in used)
        return tuple(_damped(matrix, self.damping).tocsr() for matrix in shared)

    @property
    def has_tracker_matrices(self) -> bool:
        return self.rule in (DIRECTED, UNIFORM)

    def damped(self, damping: float) -> "MixingSequence":
        if damping == 1:
            return self
        matrices = self.of(self.rule, (_damped(m, damping) for m in self.sparse_matrices))
        return replace(matrices, learning=self.learning, damping=self.damping * damping)

    @cached_property
    def keeps_agreement(self) -> bool:
        """Whether rows sum to one, as `mix` needs."""
        return all(abs(m.sum(axis=1) - 1).max() <= TOLERANCE for m in self.sparse_matrices)

    @cached_property
    def keeps_sums(self) -> bool:
        """Whether the trackers' columns sum to one, as `mix.tracker` needs."""
        return all(abs(m.sum(axis=0) - 1).max() <= TOLERANCE for m in self.tracker_matrices)

    @cached_property
    def is_silent(self) -> bool:
        """Whether there are several agents, and none ever sends."""
        return self.agents > 1 and not self.messages_per_exchange

    def on_links(self, graph: Graph, phase: int) -> LinkWeights:
        """The weights that matrix number `phase` puts on the graph's links, without its
        diagonal."""
        if (graph, phase) not in self._on_links:
            entries = self.sparse_matrices[phase].tocoo()
            pushed = self.tracker_matrices[phase].sorted_indices().data
            beside = entries.row != entries.col
            links = graph.link_places(entries.col[beside], entries.row[beside])
            self._on_links[graph, phase] = LinkWeights(links, entries.data[beside], pushed[beside])
        return self._on_links[graph, phase]

    @cached_property
    def _on_links(self) -> dict[tuple[Graph, int], LinkWeights]:
        return {}

    def used_links(self, graph: Graph) -> Array:
        """For each of the graph's `ends`, whether any matrix gives that link a weight."""
        used = np.zeros(graph.ends.shape[1], dtype=bool)
        for phase in range(self.tau):
            used[self.on_links(graph, phase).links] = True
        return used

    @cached_property
    def is_two_way(self) -> bool:
        """Whether each link that it uses is also used in the other direction, in some round."""
        used: Sparse = sum(map(abs, self.sparse_matrices)) != 0
        return not (used != used.T).nnz

    def used_edges(self) -> Array:
        """The edges to which any matrix gives weight, in the form of `Graph.edges`."""
        used = sum(abs(matrix) + abs(matrix.T) for matrix in self.sparse_matrices)
        upper = sparse.triu(used, 1, "csr").sorted_indices().tocoo()
        return np.column_stack(upper.coords).astype(np.int64)

    @property
    def messages_per_exchange(self) -> float:
        """How many messages all agents send in one exchange, on average over the period."""
        return float(
            np.mean([m.nnz - np.count_nonzero(m.diagonal()) for m in self.sparse_matrices])
        )

    @cached_property
    def epsilon(self) -> float:
        """The spectral norm of A_tau ... A_1 - 11'/K."""
        return _norm(self.sparse_matrices, centred=True)

    @cached_property
    def largest_norm(self) -> float:
        # No need to iterate where Gershgorin's bound and the eigenvalue 1 meet.
        return max(
            1.0 if m.min() >= 0 else _norm((m,), centred=False) for m in self.sparse_matrices
        )

    @cached_property
    def connects(self) -> bool:
        """Whether repeating the period brings the agents to agree."""
        from scipy.sparse.csgraph import connected_components

        if connected_components(sum(map(abs, self.sparse_matrices)), directed=False)[0] > 1:
            return False
        if self.epsilon < 1 - TOLERANCE:
            return True
        if self.agents > _DENSE:
            return all(m.min() >= 0 and m.diagonal().min() > 0 for m in self.sparse_matrices)
        period = _apply(self.sparse_matrices, np.eye(self.agents)) - 1 / self.agents
        return bool(np.isfinite(period).all() and abs(np.linalg.eigvals(period)).max() < 1 - 1e-9)

    def assumptions(self) -> dict[str, bool]:
        """Whether each part of the paper's Assumption 3 holds. Weights may be negative."""
        matrices = self.sparse_matrices
        return {
            "symmetric": all(abs(m - m.T).max() <= TOLERANCE for m in matrices),
            "doubly_stochastic": all(
                abs(m.sum(axis=axis) - 1).max() <= TOLERANCE for m in matrices for axis in (0, 1)
            ),
            "spectral_radius_one": self.largest_norm <= 1 + TOLERANCE,
            "connected": self.connects,
        }

    @cached_property
    def digest(self) -> bytes:
        """Equal for sequences whose matrices are stored alike."""
        found = xxh3_128()
        for matrix in (*self.sparse_matrices, *self.tracker_matrices):
            for part in (matrix.indptr, matrix.indices, matrix.data):
                found.update(part.tobytes())
        return found.digest()

    def to_bytes(self) -> bytes:
        """The content of an `.npz` file: dense `matrices`, or for a large one its entries."""
        about: dict[str, Keyword] = {"learning": self.learning} if self.learning else {}
        if self.damping != 1:
            about["damping"] = self.damping
        if self.tau * self.agents**2 <= 2**21:
            return writing.npz_bytes(format=FORMAT, rule=self.rule, matrices=self.matrices, **about)
        stacked = sparse.vstack(self.sparse_matrices).tocoo()
        return writing.npz_bytes(
            format=FORMAT,
            rule=self.rule,
            shape=[self.tau, self.agents, self.agents],
            indices=np.column_stack([*np.divmod(stacked.row, self.agents), stacked.col]),
            weights=stacked.data,
            **about,
        )

    def save(self, path: FilePath) -> None:
        """Write it to an `.npz` file, for `mixing.file`."""
        writing.write_anywhere(path, self.to_bytes())


def from_edge_weights(size: int, edges: Array, weights: Array) -> Sparse:
    """The symmetric matrix with these weights on the edges, and a diagonal that makes each row sum
    to one."""
    one_way = sparse.csr_array((weights, (edges[:, 0], edges[:, 1])), shape=(size, size))
    both = one_way + one_way.T
    return both + sparse.diags_array(1 - both.sum(axis=1))


def _damped(matrix: Sparse, damping: float) -> Sparse:
    if damping == 1:
        return matrix
    return damping * matrix + (1 - damping) * sparse.eye_array(matrix.shape[0])


def _apply(matrices: Iterable[Sparse], block: Array) -> Array:
    for matrix in matrices:
        block = matrix @ block
    return block


def _norm(matrices: tuple[Sparse, ...], *, centred: bool) -> float:
    """The spectral norm of the matrices' product, less 11'/K if `centred`."""
    size = matrices[0].shape[0]
    if size <= _DENSE:
        product = _apply(matrices, np.eye(size))
        if centred:
            product = product - 1 / size
        return float(np.linalg.norm(product, 2)) if np.isfinite(product).all() else np.inf
    transposed = [matrix.T for matrix in reversed(matrices)]

    def times(factors: Iterable[Sparse], vector: Array) -> Array:
        image = _apply(factors, vector)
        return image - vector.mean() if centred else image

    def gram(vector: Array) -> Array:
        return times(transposed, times(matrices, vector))

    work = sum(matrix.nnz for matrix in matrices)
    return float(np.sqrt(top_eigenvalue(gram, size, min(3000, max(50, 10**9 // work // 2)))))
