"""The graph that agents sit on."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agentsim.support.errors import InputError, listing, suggest
from agentsim.support.names import fold
from agentsim.support.types import Array, Row, Sparse


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph on agents 0 to K - 1."""

    name: str
    labels: tuple[str, ...]
    edges: Array
    """E x 2, each edge once with its lower agent first, sorted."""
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude of the agents that have them."""
    links: dict[tuple[int, int], Row] = field(default_factory=dict)
    """`latency`, `rtt`, `packet_loss` and `dist` of the edges that have them, as the file wrote
    them. The way from the higher agent to the lower has an entry only where it differs."""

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
        return [
            row.tolist() for row in np.split(self.adjacency.indices, self.adjacency.indptr[1:-1])
        ]

    def link(self, sender: int, receiver: int) -> Row:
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
        return Graph(
            self.name,
            tuple(self.labels[k] for k in index),
            edge_array((index[a], index[b]) for a, b in kept),
            {index[k]: place for k, place in self.places.items() if k in index},
            {(index[a], index[b]): v for (a, b), v in self.links.items() if {a, b} <= index.keys()},
        )

    def node_link(self) -> Row:
        """The graph as node-link JSON, which reads back to an equal one."""
        nodes: list[Row] = [{"id": k, "label": x} for k, x in enumerate(self.labels)]
        for k, (latitude, longitude) in self.places.items():
            nodes[k].update(latitude=latitude, longitude=longitude)
        arcs = self.edges.tolist()
        if uneven := any(a > b for a, b in self.links):
            arcs += [[b, a] for a, b in arcs]
        edges = [{"source": a, "target": b, **self.link(a, b)} for a, b in arcs]
        return {
            "directed": uneven,
            "multigraph": False,
            "graph": {},
            "nodes": nodes,
            "edges": edges,
        }


def edge_array(pairs: Iterable[tuple[int, int]]) -> Array:
    ends = np.array(list(pairs), dtype=np.int64).reshape(-1, 2)
    return np.unique(np.sort(ends, axis=1), axis=0)


def parts(adjacency: Sparse) -> list[list[int]]:
    """The connected parts, largest first."""
    number_of_parts, part_of = connected_components(adjacency, directed=False)
    found: list[list[int]] = [[] for _ in range(number_of_parts)]
    for agent, part in enumerate(part_of.tolist()):
        found[part].append(agent)
    return sorted(found, key=len, reverse=True)
