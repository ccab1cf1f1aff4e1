"""The one way in which the nodes and edges of any source become a `Graph`."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping

from agentsim.graphs.graph import Graph, edge_array
from agentsim.inputs.numerals import is_number, number
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count
from agentsim.support.names import fold
from agentsim.support.types import Own, Tables

Attributes = Mapping[str, Own]
Edge = tuple[Hashable, Hashable, Attributes]
Parsed = tuple[dict[Hashable, Attributes], list[Edge]]
"""A file's nodes and edges, as written."""

_LINK_KEYS = ("latency", "packet_loss", "dist")


def assemble(name: str, nodes: Mapping[Own, Attributes], edges: list[Edge]) -> Graph:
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
    links: dict[tuple[int, int], Tables] = {}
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


def from_networkx(graph: Own, name: str = "graph") -> Graph:
    return assemble(name, dict(graph.nodes(data=True)), list(graph.edges(data=True)))


def _folded(attributes: Attributes) -> Tables:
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
