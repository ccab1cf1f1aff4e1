"""The graph that agents sit on."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agentsim.support.errors import InputError, listing, suggest
from agentsim.support.names import fold
from agentsim.support.types import Array, Row, Sparse


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple graph on agents 0 to K - 1."""

    name: str
    labels: tuple[str, ...]
    edges: Array
    """E x 2, each edge once with its lower agent first, sorted."""
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude of the agents that have them."""
    links: dict[tuple[int, int], Row] = field(default_factory=dict)
    """The `latency`, `rtt`, `packet_loss` and `dist` of the edges that have them, as the file wrote
    them. The direction from the higher agent to the lower has an entry only if its values
    differ."""
    arcs: Array | None = None
    """The sender and receiver of each link of a directed graph; None if it is undirected. `edges`
    ignores the direction."""
    contacts: Array | None = None
    """Of a graph that changes: a row with the time, the sender and the receiver of each contact.
    An agent that meets itself only marks a time."""

    @property
    def directed(self) -> bool:
        return self.arcs is not None

    @cached_property
    def hears(self) -> Sparse:
        """Entry [k, l] is 1 if l can send to k."""
        if self.arcs is None:
            return self.adjacency
        senders, receivers = self.arcs.T
        return sparse.csr_array((np.ones(len(senders)), (receivers, senders)), (self.size,) * 2)

    @cached_property
    def receivers(self) -> list[list[int]]:
        """For each agent, the agents that it can send to."""
        return (
            _columns_by_row(self.hears.T.tocsr().sorted_indices())
            if self.directed
            else self.neighbours
        )

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def adjacency(self) -> Sparse:
        low, high = self.edges.T
        one_way = sparse.csr_array((np.ones(len(low)), (low, high)), shape=(self.size, self.size))
        return (one_way + one_way.T).tocsr().sorted_indices()

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return _columns_by_row(self.adjacency)

    @cached_property
    def ends(self) -> Array:
        """2 x L: the sender and the receiver of each link, sorted by sender and then receiver."""
        by_sender = self.hears.T.tocsr().sorted_indices().tocoo()
        return np.array([by_sender.row, by_sender.col], dtype=np.int64)

    def link_places(self, senders: Array, receivers: Array) -> Array:
        """Where these links are in `ends`; -1 for a pair that is no link."""
        every = np.append(self.ends[0] * self.size + self.ends[1], self.size**2)
        wanted = np.asarray(senders, np.int64) * self.size + receivers
        places = np.searchsorted(every, wanted)
        return np.where(every[places] == wanted, places, -1)

    def link(self, sender: int, receiver: int) -> Row:
        """The link's values, such as its latency, or else those of the opposite direction."""
        return self.links.get((sender, receiver)) or self.links.get((receiver, sender), {})

    def agent(self, name: int | str) -> int:
        """The agent with this index or, for text, this label."""
        if isinstance(name, int):
            if not 0 <= name < self.size:
                raise InputError(
                    f"there is no agent {name}: they are numbered 0 to {self.size - 1}. "
                    "A label goes in quotes."
                )
            return name
        if name in self.labels:
            return self.labels.index(name)
        alike = [k for k, label in enumerate(self.labels) if fold(label) == fold(name)]
        if len(alike) == 1:
            return alike[0]
        if shared := [repr(label) for label in self.labels if label.startswith(f"{name} #")]:
            raise InputError(f"several agents are labelled {name!r}. Write {listing(shared)}.")
        raise InputError(f"no agent is labelled {name!r}. {suggest(name, self.labels)}")

    def name_of(self, agent: int) -> str:
        label = self.labels[agent]
        return label if label == str(agent) else f"{agent} ({label})"

    def subgraph(self, agents: Iterable[int]) -> "Graph":
        index = {old: new for new, old in enumerate(sorted(agents))}
        kept = [(a, b) for a, b in self.edges.tolist() if a in index and b in index]
        pairs = [] if self.arcs is None else self.arcs.tolist()
        arcs = [(index[a], index[b]) for a, b in pairs if a in index and b in index]
        return Graph(
            name=self.name,
            labels=tuple(self.labels[k] for k in index),
            edges=edge_array((index[a], index[b]) for a, b in kept),
            places={index[k]: place for k, place in self.places.items() if k in index},
            links={
                (index[a], index[b]): values
                for (a, b), values in self.links.items()
                if {a, b} <= index.keys()
            },
            arcs=arc_array(arcs) if self.directed else None,
            contacts=None if self.contacts is None else _among(self.contacts, index),
        )

    def node_link(self) -> Row:
        """The graph as node-link JSON, which reads back to an equal one."""
        nodes: list[Row] = [{"id": k, "label": x} for k, x in enumerate(self.labels)]
        for k, (latitude, longitude) in self.places.items():
            nodes[k].update(latitude=latitude, longitude=longitude)
        arcs = (self.edges if self.arcs is None else self.arcs).tolist()
        uneven = not self.directed and self.contacts is None and any(a > b for a, b in self.links)
        if uneven:  # the two directions of some edge have different values
            arcs += [[b, a] for a, b in arcs]
        edges = [{"source": a, "target": b, **self.link(a, b)} for a, b in arcs]
        if self.contacts is not None:
            met = ((time, int(a), int(b)) for time, a, b in self.contacts.tolist())
            edges = [{"source": a, "target": b, "time": t, **self.link(a, b)} for t, a, b in met]
        return {
            "directed": uneven or self.directed,
            "multigraph": False,
            "graph": {},
            "nodes": nodes,
            "edges": edges,
        }


def _among(contacts: Array, index: dict[int, int]) -> Array:
    """Those between the agents that stay, under their new numbers."""
    met = ((time, int(a), int(b)) for time, a, b in contacts.tolist())
    kept = [(time, index[a], index[b]) for time, a, b in met if a in index and b in index]
    return np.array(kept, float).reshape(-1, 3)


def edge_array(pairs: Iterable[tuple[int, int]]) -> Array:
    """The pairs in the form of `Graph.edges`: lower agent first, sorted, and without repeats."""
    low, high = np.sort(np.fromiter(chain.from_iterable(pairs), np.int64).reshape(-1, 2), axis=1).T
    return np.column_stack(np.divmod(np.unique(low << 32 | high), 1 << 32))


def arc_array(pairs: Iterable[tuple[int, int]]) -> Array:
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


def _columns_by_row(matrix: Sparse) -> list[list[int]]:
    """For each row of a CSR matrix, the columns in which it has an entry."""
    entries = matrix.indices.tolist()
    return [entries[start:end] for start, end in pairwise(matrix.indptr.tolist())]


def parts(adjacency: Sparse) -> list[list[int]]:
    """The strongly connected components, as lists of agents, largest first."""
    symmetric = not (adjacency != adjacency.T).nnz
    number_of_parts, part_of = connected_components(adjacency, not symmetric, "strong")
    found: list[list[int]] = [[] for _ in range(number_of_parts)]
    for agent, part in enumerate(part_of.tolist()):
        found[part].append(agent)
    return sorted(found, key=len, reverse=True)
