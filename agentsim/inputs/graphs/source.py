"""From what a user names as a graph to a connected `Graph`."""

import re
from dataclasses import replace
from pathlib import Path

from agentsim.graphs.families import EXAMPLES, family
from agentsim.graphs.graph import Graph, arc_array, parts
from agentsim.inputs.files import bundled
from agentsim.inputs.graphs.assemble import from_networkx, from_several
from agentsim.inputs.graphs.formats import read_graph, read_own_graph
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.support import log
from agentsim.support.errors import InputError, count, listing, suggest
from agentsim.support.types import UserObject

_DETECT = GraphKeys()


def named_topologies() -> dict[str, Path]:
    files = sorted(bundled("topologies").iterdir())
    return {path.stem: path for path in files if path.suffix != ".md"}


def is_file(spec: str, folder: Path = Path()) -> bool:
    """Whether the text names a user's file rather than a family or a ready topology."""
    if re.fullmatch(r"[A-Za-z -]{2,}:[^/\\]*", spec) or spec in named_topologies():
        return False
    return bool(re.search(r"[./\\]", spec)) or (folder / spec[:200]).is_file()


def load_graph(source: UserObject, seed: int = 0, keys: GraphKeys = _DETECT) -> Graph:
    """The connected graph for a family's name, a bundled topology's name, a file or a networkx
    graph."""
    if isinstance(source, Path) or (isinstance(source, str) and is_file(source)):
        graph = read_graph(Path(source), keys)
    elif isinstance(source, list):
        graph = from_several([_as_networkx(each, seed, keys) for each in source], keys)
    elif not isinstance(source, str):
        if not (hasattr(source, "nodes") and hasattr(source, "edges")):
            raise InputError("expected a name such as 'ring:16', a path or a networkx graph.")
        graph = from_networkx(source, keys)
    elif ":" in source:
        graph = family(source, seed)
    elif source in (named := named_topologies()):
        graph = read_own_graph(named[source])
    else:
        hint = suggest(source, [*named, *EXAMPLES.values()])
        raise InputError(f"{source!r} is not a family, a ready topology or a file. {hint}")

    if keys.timed and graph.contacts is None:
        raise InputError(
            f'{graph.name} has no times for the rule "contacts". Give an edge list with '
            "times, or a list of graphs."
        )
    if keys.directed and not graph.directed:
        graph = _one_way(graph)
    largest, *others = parts(graph.hears)
    if not others:
        return graph
    in_pieces = 2 * len(largest) < graph.size
    if not keys.largest_component:
        sizes = listing(len(part) for part in (largest, *others))
        fault = "not strongly connected" if graph.directed else "disconnected"
        remedy = "Join them, or set topology.largest_component = true."
        if in_pieces:
            remedy = (
                "If a table was misread, set topology.ends, header or layout. Otherwise join the "
                f"parts: topology.largest_component = true keeps only {len(largest):,} of "
                f"{graph.size:,} nodes."
            )
        raise InputError(
            f"{graph.name} is {fault}: its {len(others) + 1} parts have {sizes} nodes. {remedy}"
        )
    left = [graph.labels[k] for part in others for k in part]
    say = log.warn if in_pieces else log.note
    say(
        f"{graph.name}: kept the largest part, without {count(len(left), 'node')}: {listing(left)}."
    )
    return graph.subgraph(largest)


def _as_networkx(source: UserObject, seed: int, keys: GraphKeys) -> UserObject:
    """One of a list of graphs. It need not be connected."""
    import networkx as nx

    if hasattr(source, "is_directed"):
        return source
    if not isinstance(source, str):
        raise InputError("a list of graphs holds names, files or networkx graphs.")
    keys = keys._replace(timed=False)
    graph = read_graph(Path(source), keys) if is_file(source) else load_graph(source, seed, keys)
    made = nx.DiGraph() if graph.directed else nx.Graph()
    made.add_nodes_from(graph.labels)
    made.add_edges_from((graph.labels[a], graph.labels[b]) for a, b in graph.ends.T.tolist())
    return made


def _one_way(graph: Graph) -> Graph:
    if not graph.name.startswith("ring:") or graph.size < 3:
        log.note(f"topology.directed has no effect: every edge of {graph.name} goes both ways.")
        return graph
    log.note(f"In the directed {graph.name}, each agent sends to the next alone.")
    return replace(graph, arcs=arc_array((k, (k + 1) % graph.size) for k in range(graph.size)))
