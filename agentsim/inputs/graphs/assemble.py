"""The one way in which the nodes and edges of any source become a `Graph`."""

import json
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

from agentsim.graphs.graph import Graph, arc_array, edge_array
from agentsim.inputs import link_values
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.times import contacts_of, time_column
from agentsim.inputs.numerals import number
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count, listing, suggest
from agentsim.support.names import fold
from agentsim.support.types import Row, Tables, UserObject

Attributes = Mapping[str, object]
Edge = tuple[Hashable, Hashable, Attributes]

_NO_VALUES = {"id", "key", "source", "target", "label", "name", "graphics", ""}
_SHOWN = {"latency": "delay", "rtt": "round trip", "packet_loss": "loss", "dist": "length"}


@dataclass
class Parsed:
    """A file's nodes and edges, as written."""

    nodes: Mapping[UserObject, Attributes]
    """Each node's attributes, by its id. In a networkx graph an id can be any hashable object."""
    edges: list[Edge]
    form: str = ""
    """How the file was read, for the notice."""
    directed: bool = False
    """Whether the file says that its edges go one way."""
    states_direction: bool = False
    """Whether the format always says if edges go one way. A plain list of pairs does not."""
    lists_both_ends: bool = False
    """Whether it is normal in this format to list each edge twice, once from each end."""
    is_matrix: bool = False
    averages: bool = False
    """Whether the weights are those of a mixing matrix."""
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Guesses that would give quite another graph if they were wrong, each with its remedy."""


def assemble(name: str, parsed: Parsed, keys: GraphKeys) -> Graph:
    """Number the nodes and make the graph simple, saying in one line what that took.

    Nodes whose ids are all whole numbers are taken in ascending order, others as they come.
    """
    ids = list(dict.fromkeys([*parsed.nodes, *(end for edge in parsed.edges for end in edge[:2])]))
    if not ids:
        raise InputError("the graph has no nodes.")
    limits.check(len(ids), limits.AGENTS, "agents")
    if all(re.fullmatch(r"-?\d{1,30}", str(node)) for node in ids):
        ids.sort(key=lambda node: int(str(node)))
    described = [_folded(parsed.nodes.get(node, {})) for node in ids]

    remarks = list(parsed.remarks)
    index, contacts = {node: k for k, node in enumerate(ids)}, None
    if keys.timed:
        column = time_column(parsed.edges)
        contacts = contacts_of(parsed.edges, column, index)
        remarks.append(f"{count(len(contacts), 'contact')}, with their times in {column!r}")
        once = {
            (a, b): {k: v for k, v in about.items() if k != column} for a, b, about in parsed.edges
        }
        parsed = replace(
            parsed,
            edges=[(a, b, about) for (a, b), about in once.items() if a != b],
            lists_both_ends=True,
        )
    known = _known_values(parsed, keys, remarks)
    arcs = _arcs(parsed.edges, index, known, remarks)
    edges = edge_array(arcs)
    limits.check(len(edges), limits.EDGES, "edges")
    labels = _labels(ids, described, remarks)
    both_ways = len(arcs) - len(edges)
    two_way = not parsed.directed and (parsed.states_direction or parsed.is_matrix)
    # Contacts may go one way at a time, although all links are used both ways in the end.
    one_way = bool(keys.directed) and not two_way and (both_ways < len(edges) or keys.timed)
    if one_way:
        remarks.append(f"{len(edges) - both_ways:,} go one way only")
    elif both_ways and not parsed.directed and not parsed.lists_both_ends:
        remarks.append(f"joined {count(both_ways, 'reverse edge')}")
    if parsed.form:
        remarks.insert(
            0, f"read as {parsed.form}: {count(len(ids), 'node')}, {count(len(edges), 'edge')}"
        )
    if remarks:
        log.note(f"{name}: {'; '.join(remarks)}.")
    for warning in parsed.warnings:
        log.warn(f"{name}: {warning}")
    if (parsed.directed or both_ways) and both_ways < len(edges) and keys.directed is None:
        a, b = next((a, b) for a, b in arcs if (b, a) not in arcs)
        say = log.warn if parsed.directed else log.note
        say(
            f"{name}: {len(edges) - both_ways:,} of {count(len(edges), 'edge')} go one way only, "
            f"such as {labels[a]} to {labels[b]}, and were made two-way. Set topology.directed = "
            "false if that is meant, or true to keep them."
        )
    places = {k: place for k, about in enumerate(described) if (place := _place(about))}
    return Graph(
        name=name,
        labels=tuple(labels),
        edges=edges,
        places=places,
        links=_links(arcs),
        arcs=arc_array(arcs) if one_way else None,
        contacts=contacts,
    )


def from_networkx(graph: UserObject, keys: GraphKeys) -> Graph:
    nodes, edges = dict(graph.nodes(data=True)), list(graph.edges(data=True))
    directed = hasattr(graph, "is_directed") and graph.is_directed()
    return assemble("graph", Parsed(nodes, edges, directed=directed, states_direction=True), keys)


def from_several(graphs: list[UserObject], keys: GraphKeys) -> Graph:
    """A graph that changes, from a networkx graph for each time."""
    nodes = {node: about for graph in graphs for node, about in graph.nodes(data=True)}
    directed = any(graph.is_directed() for graph in graphs)
    edges: list[Edge] = []
    for time, graph in enumerate(graphs):
        met = (graph.to_directed() if directed else graph).edges(data=True)
        edges += [(a, b, {**about, "time": time}) for a, b, about in met]
        edges += [(node, node, {"time": time}) for node in list(nodes)[:1]]  # in case it is empty
    parsed = Parsed(nodes, edges, directed=directed, states_direction=True)
    if directed and keys.directed is None:
        raise InputError("some of the graphs are directed. Set topology.directed to true or false.")
    return assemble("graphs", parsed, keys._replace(timed=True))


def _known_values(
    parsed: Parsed, keys: GraphKeys, remarks: list[str]
) -> dict[str, link_values.Meaning]:
    """Which of the edges' attributes hold link values. All are accounted for in `remarks`."""
    names = list(dict.fromkeys(n for _, _, about in parsed.edges for n in about if type(n) is str))
    declared = {_column(name, names, keys): meant for name, meant in keys.declared.items()}
    known = link_values.meanings(names, declared)
    for name, stated in known.items():
        by_name = link_values.meaning(name)
        if by_name and (by_name.key, stated.key) == ("rtt", "latency"):
            parsed.warnings.append(
                f"topology.values makes {name!r} a one-way delay. If it is a round trip, as its "
                f'name says, write "rtt_{stated.unit or "ms"}" there.'
            )
    if known:
        uses = []
        for name, (key, unit) in known.items():
            in_unit = f" in {unit}" if unit else ""
            uses.append(f"{name!r} is {_SHOWN.get(key, 'one minus the loss')}{in_unit}")
        remarks.append(f'for the fault "graph", {listing(uses)}')
    unused = [name for name in names if name not in known and fold(name) not in _NO_VALUES]
    if parsed.averages and unused:
        if not keys.mixes_from_file:
            remarks.append("its weights are not used: to mix with them, give it as mixing.file too")
    elif unused:
        hint = "topology.values can make it a delay or a loss"
        if parsed.is_matrix and not keys.mixes_from_file:
            hint += ", and mixing.file takes mixing weights"
        remarks.append(f"not used: {listing(map(repr, unused), 6)} ({hint})")
    return known


def _column(name: str, names: list[str], keys: GraphKeys) -> str:
    """The attribute that a name in `topology.values` stands for: the one so called, or else the one
    that holds that quantity, as `avg_rtt` does for `rtt`."""
    if fold(name) in map(fold, names):
        return name
    if meant := link_values.meaning(name):
        for other, held in link_values.meanings(names, {}).items():
            if held.key == meant.key:
                return other
    if not names:
        hint = "Remove the key."
    elif isinstance(keys.values, str):
        example = f"{{{json.dumps(names[0], ensure_ascii=False)} = {json.dumps(keys.values)}}}"
        hint = f"Name one of {listing(map(repr, names))}, as in topology.values = {example}."
    else:
        hint = suggest(name, names)
    raise InputError(f"topology.values: the edges have no {name!r}. {hint}")


def _arcs(
    edges: list[Edge],
    index: dict[Hashable, int],
    known: dict[str, link_values.Meaning],
    remarks: list[str],
) -> dict[tuple[int, int], Row]:
    """The values of each listed link, by sender and receiver. Self-loops and repeats are left out,
    and counted in `remarks`."""
    arcs: dict[tuple[int, int], Row] = {}
    tidied: Counter[str] = Counter()
    no_values: Row = {}
    differing = 0
    for source, target, attributes in edges:
        arc = index[source], index[target]
        values = link_values.values_of(attributes, known) if known else no_values
        if arc[0] == arc[1]:
            tidied["self-loop"] += 1
        elif arc in arcs:
            tidied["parallel edge"] += 1
            if values != arcs[arc]:
                differing += 1
        else:
            arcs[arc] = values
    remarks += [f"left out {count(times, what)}" for what, times in tidied.items()]
    if differing:
        remarks.append(f"{differing:,} of those had other values, and the first edge's hold")
    return arcs


def _links(arcs: dict[tuple[int, int], Row]) -> dict[tuple[int, int], Row]:
    """The link values in the form of `Graph.links`. A value that one direction lacks is taken from
    the other."""
    links = {}
    for low, high in dict.fromkeys((min(arc), max(arc)) for arc, values in arcs.items() if values):
        up, down = arcs.get((low, high), {}), arcs.get((high, low), {})
        links[low, high] = down | up
        if up | down != down | up:
            links[high, low] = up | down
    return links


def _labels(ids: list[Hashable], described: list[Tables], remarks: list[str]) -> list[str]:
    labels = [
        str(about.get("label", about.get("name", ""))).strip() or str(node)
        for node, about in zip(ids, described, strict=True)
    ]
    uses = Counter(labels)
    if repeated := sum(times > 1 for times in uses.values()):
        remarks.append(f"added '#index' to {count(repeated, 'repeated label')}")
    return [f"{label} #{k}" if uses[label] > 1 else label for k, label in enumerate(labels)]


def _folded(attributes: Attributes) -> Tables:
    return {fold(str(name)): value for name, value in attributes.items() if value is not None}


def _place(node: Attributes) -> tuple[float, float] | None:
    if not node:
        return None
    latitude = number(str(node.get("latitude", node.get("lat"))))
    longitude = number(str(node.get("longitude", node.get("lon", node.get("lng")))))
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return latitude, longitude
