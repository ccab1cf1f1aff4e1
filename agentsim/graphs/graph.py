"""The graph that agents sit on, and the one way in which any source becomes one."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agentsim.inputs.delimited import fold
from agentsim.inputs.numerals import is_number, number
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count, listing, suggest
from agentsim.support.types import Array

Attributes = Mapping[str, Any]
Edge = tuple[Hashable, Hashable, Attributes]
Parsed = tuple[dict[Hashable, Attributes], list[Edge]]
"""A file's nodes and edges, as written."""

_LINK_KEYS = ("latency", "packet_loss", "dist")


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph on agents 0 to K - 1."""

    name: str
    labels: tuple[str, ...]
    edges: Array
    """E x 2, each edge once with its lower agent first, sorted."""
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude of the agents that have them."""
    links: dict[tuple[int, int], dict[str, Any]] = field(default_factory=dict)
    """`latency`, `packet_loss` and `dist` of the edges that have them, as the file wrote them."""

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def adjacency(self) -> Any:
        low, high = self.edges.T
        one_way = sparse.csr_array((np.ones(len(low)), (low, high)), shape=(self.size, self.size))
        return (one_way + one_way.T).tocsr().sorted_indices()

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return [
            row.tolist() for row in np.split(self.adjacency.indices, self.adjacency.indptr[1:-1])
        ]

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
            {(index[a], index[b]): self.links[a, b] for a, b in kept if (a, b) in self.links},
        )

    def node_link(self) -> dict[str, Any]:
        """The graph as node-link JSON, which reads back to an equal one."""
        nodes: list[dict[str, Any]] = [{"id": k, "label": x} for k, x in enumerate(self.labels)]
        for k, (latitude, longitude) in self.places.items():
            nodes[k].update(latitude=latitude, longitude=longitude)
        edges = [
            {"source": a, "target": b, **self.links.get((a, b), {})} for a, b in self.edges.tolist()
        ]
        return {"directed": False, "multigraph": False, "graph": {}, "nodes": nodes, "edges": edges}


def edge_array(pairs: Iterable[tuple[int, int]]) -> Array:
    ends = np.array(list(pairs), dtype=np.int64).reshape(-1, 2)
    return np.unique(np.sort(ends, axis=1), axis=0)


def parts(adjacency: Any) -> list[list[int]]:
    """The connected parts, largest first."""
    number_of_parts, part_of = connected_components(adjacency, directed=False)
    found: list[list[int]] = [[] for _ in range(number_of_parts)]
    for agent, part in enumerate(part_of.tolist()):
        found[part].append(agent)
    return sorted(found, key=len, reverse=True)


def assemble(name: str, nodes: Mapping[Any, Attributes], edges: list[Edge]) -> Graph:
    """Number the nodes and make the graph simple, saying in one line what that took.

    Nodes whose ids are all whole numbers are taken in ascending order, others as they come.
    """
    ids = list(dict.fromkeys([*nodes, *(end for a, b, _ in edges for end in (a, b))]))
    if not ids:
        raise InputError("the graph has no nodes.")
    limits.check(len(ids), limits.AGENTS, "agents")
    if all(re.fullmatch(r"-?\d{1,30}", str(node)) for node in ids):
        ids.sort(key=lambda node: int(str(node)))
    index = {node: k for k, node in enumerate(ids)}
    described = [_folded(nodes.get(node, {})) for node in ids]

    tidied: Counter[str] = Counter()
    seen: set[tuple[int, int]] = set()
    links: dict[tuple[int, int], dict[str, Any]] = {}
    for source, target, attributes in edges:
        a, b = index[source], index[target]
        if a == b:
            tidied["self-loop"] += 1
        elif (a, b) in seen:
            tidied["parallel edge"] += 1
        elif (b, a) in seen:
            tidied["reverse edge"] += 1
        else:
            found = _folded(attributes)
            links[min(a, b), max(a, b)] = {
                key: found[key] for key in _LINK_KEYS if found.get(key, "") != ""
            }
        seen.add((a, b))
    limits.check(len(links), limits.EDGES, "edges")

    labels = [
        str(about.get("label", about.get("name", ""))).strip() or str(node)
        for node, about in zip(ids, described, strict=True)
    ]
    uses = Counter(labels)
    changes = [f"left out {count(times, what)}" for what, times in tidied.items()]
    if repeated := sum(times > 1 for times in uses.values()):
        labels = [f"{x} #{k}" if uses[x] > 1 else x for k, x in enumerate(labels)]
        changes.append(f"added '#index' to {count(repeated, 'repeated label')}")
    if changes:
        log.note(f"{name}: {'; '.join(changes)}.")
    places = {k: place for k, about in enumerate(described) if (place := _place(about))}
    known = {edge: about for edge, about in links.items() if about}
    return Graph(name, tuple(labels), edge_array(links), places, known)


def from_networkx(graph: Any, name: str = "graph") -> Graph:
    return assemble(name, dict(graph.nodes(data=True)), list(graph.edges(data=True)))


def _folded(attributes: Attributes) -> dict[str, Any]:
    """`Packet Loss` is `packet_loss`, and a `Latency (ms)` of 5 is a `latency` of `5 ms`."""
    found = {re.sub(r"[ -]", "_", fold(str(k))): v for k, v in attributes.items() if v is not None}
    for alias, key in (("loss", "packet_loss"), ("delay", "latency")):
        if alias in found:
            found.setdefault(key, found[alias])
    for key in ("delay_ms", "latency_ms", "latency_(ms)"):
        if is_number(str(found.get(key))):
            found.setdefault("latency", f"{found[key]} ms")
    return found


def _place(node: Attributes) -> tuple[float, float] | None:
    latitude = number(str(node.get("latitude", node.get("lat"))))
    longitude = number(str(node.get("longitude", node.get("lon", node.get("lng")))))
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return latitude, longitude
