"""Graph files. The format is told by the content where it can be, and else by the name."""

import json
import re
from collections.abc import Hashable
from pathlib import Path
from xml.etree import ElementTree

from agentsim.graphs.graph import Graph
from agentsim.inputs.files import read_text, suffix
from agentsim.inputs.graphs import gml, lists, matrices
from agentsim.inputs.graphs.assemble import Attributes, Edge, Parsed, assemble
from agentsim.support import limits
from agentsim.support.errors import InputError, blame
from agentsim.support.types import Own


def read_graph(path: Path, layout: str = "auto") -> Graph:
    """`layout` settles whether a table is a list of `edges` or a `matrix`."""
    with blame(path):
        return assemble(path.name, *_parse(path, layout))


def _parse(path: Path, layout: str) -> Parsed:
    ending = suffix(path)
    if ending in (".npy", ".npz"):
        return matrices.from_numpy(path)
    if ending == ".mat":
        return matrices.from_matlab(path)
    text = read_text(path)
    start = text[:4096].lstrip()
    if start.lower().startswith("%%matrixmarket") or ending == ".mtx":
        return matrices.from_matrix_market(text)
    if start.startswith(("<?xml", "<graphml", "<!")) or ending in (".graphml", ".xml"):
        return _graphml(text)
    if start.startswith("{") or ending == ".json":
        return _node_link(text)
    if re.search(r"(?m)^\s*graph\s*\[", start) or ending == ".gml":
        return gml.parse(text)
    if ending in (".dot", ".gv", ".gexf", ".net", ".adjlist", ".pkl", ".pickle", ".gpickle"):
        raise InputError(f"{ending} files are not read. Save the graph as GraphML or as edges.")
    return lists.parse(text, path.name, layout)


def _graphml(text: str) -> Parsed:
    """Read here because networkx refuses a whole file for one attribute of the wrong type."""
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read. Save the graph without them.")
    limits.check(text.count("<node "), limits.AGENTS, "agents")
    limits.check(text.count("<edge "), 2 * limits.EDGES, "edge records")
    limits.check(text.count("<"), limits.TABLE_CELLS, "XML tags")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not well-formed GraphML: {error}. Export it again.") from None
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    names = {code: key.get("attr.name", code or "") for code, key in keys.items()}
    defaults = [
        (key.get("for", "all"), names[code], value)
        for code, key in keys.items()
        if (value := key.findtext("{*}default")) is not None
    ]

    def attributes(element: ElementTree.Element, kind: str) -> Attributes:
        found = {name: value.strip() for owner, name, value in defaults if owner in (kind, "all")}
        for data in element.iterfind("{*}data"):
            if drawn := data.findtext(".//{*}NodeLabel"):  # yEd keeps labels in its drawing
                found.setdefault("label", drawn.strip())
            found[names.get(data.get("key"), data.get("key", ""))] = (data.text or "").strip()
        return found

    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} <graph> elements. Keep exactly one.")
    try:
        nodes: dict[Hashable, Attributes] = {
            node.attrib["id"]: attributes(node, "node") for node in root.iterfind(".//{*}node")
        }
        edges: list[Edge] = [
            (edge.attrib["source"], edge.attrib["target"], attributes(edge, "edge"))
            for edge in root.iterfind(".//{*}edge")
        ]
    except KeyError as error:
        raise InputError(f"a node or edge has no {error}. Export the graph again.") from None
    return nodes, edges


def _node_link(text: str) -> Parsed:
    limits.check(text.count(",") + text.count("{"), limits.TABLE_CELLS, "JSON values")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}.") from None

    def name(node: Own) -> str:
        return str(node["id"] if isinstance(node, dict) else node)

    try:
        listed = [n if isinstance(n, dict) else {"id": n} for n in document["nodes"]]
        nodes: dict[Hashable, Attributes] = {
            str(node.get("id", position)): node for position, node in enumerate(listed)
        }
        records = document["edges" if "edges" in document else "links"]
        edges: list[Edge] = [(name(e["source"]), name(e["target"]), e) for e in records]
    except (KeyError, TypeError):
        raise InputError(
            'node-link JSON needs "nodes", and "edges" or "links" with "source" and "target".'
        ) from None
    # D3 and early networkx name an edge's ends by position, and some files by the node's name.
    ends = {end for a, b, _ in edges for end in (a, b)}
    by_position = {str(position): node for position, node in enumerate(nodes)}
    by_name = {str(about.get("name")): node for node, about in nodes.items()}
    for ids in ({node: node for node in nodes}, by_position, by_name):
        if ends <= ids.keys():
            return nodes, [(ids[str(a)], ids[str(b)], about) for a, b, about in edges]
    raise InputError(f'an edge ends at {min(map(str, ends - nodes.keys()))!r}, not in "nodes".')
