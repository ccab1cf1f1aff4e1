import gzip
import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, run, shared
from scipy import sparse

import agentsim
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.source import load_graph, named_topologies

KITE = nx.krackhardt_kite_graph()
EDGES = sorted(map(list, KITE.edges))
MATRIX = nx.to_numpy_array(KITE, range(10))


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def lines(pattern, header=""):
    return (
        header + "".join(pattern.format(a, b, a * 10 + 5, b * 10 + 5) for a, b in EDGES)
    ).encode()


FILES = {
    "g.graphml": written(lambda f: nx.write_graphml(KITE, f)),
    "g.gml": written(lambda f: nx.write_gml(KITE, f)),
    "g.json": json.dumps(nx.node_link_data(KITE, edges="links")).encode(),
    "networkx.edgelist": written(lambda f: nx.write_edgelist(KITE, f)),
    "spaces.txt": lines("{0}  {1}\n", "# a comment\n\n"),
    "sparse-ids.tsv": lines("{2}\t{3}\r\n", "# FromNodeId\tToNodeId\r\n"),
    "header.csv": lines("0.5,{1},{0}\n", "Weight, Target, Source\n"),
    "both-ways.csv": lines("{0};{1}\n{1};{0}\n{0};{0}\n"),
    "utf16.txt": lines("{0} {1}\n").decode().encode("utf-16"),
    "matrix.csv": written(lambda f: np.savetxt(f, MATRIX, "%d", ",")),
    "matrix.npy": written(lambda f: np.save(f, MATRIX)),
    "dense.mat": written(lambda f: scipy.io.savemat(f, {"A": MATRIX, "n": 10})),
    "sparse.mat": written(lambda f: scipy.io.savemat(f, {"G": sparse.csc_array(MATRIX)})),
    "g.mtx": written(lambda f: scipy.io.mmwrite(f, sparse.coo_array(MATRIX))),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_graph(name, zipped):
    path = Path(name + ".gz" * zipped)
    path.write_bytes(gzip.compress(FILES[name]) if zipped else FILES[name])
    assert load_graph(path).edges.tolist() == EDGES


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_gives_a_message_or_a_graph(name):
    for cut in range(0, len(FILES[name]), 1 + len(FILES[name]) // 15):
        Path(name).write_bytes(FILES[name][:cut])
        try:
            assert len(load_graph(name).edges) <= len(EDGES) + 1
        except agentsim.InputError as error:
            assert name in str(error)


@pytest.mark.parametrize(
    ("name", "agents", "edges"),
    [
        ("Abilene.graphml", 11, 14),
        ("Geant2012.graphml", 40, 61),
        ("Eunetworks.graphml", 14, 16),
        ("Airtel.gml", 16, 26),
        ("Arpanet19719.gml", 18, 22),
        ("Interoute.gml", 110, 146),
        ("Nsfnet.json", 13, 15),
        ("bcspwr01.mtx", 39, 46),
        ("as20graph.txt", 6474, 12572),
    ],
)
def test_published_files(name, agents, edges):
    graph = load_graph(shared(f"topologies/{name}"), keys=GraphKeys(largest_component=True))
    assert (graph.size, len(graph.edges), len(set(graph.labels))) == (agents, edges, agents)
    if agents < 1000:
        assert (
            run(shared(f"topologies/{name}"), 2, topology__largest_component=True).status == "done"
        )


def test_names_are_numbered_as_they_come_and_tidied_with_a_notice(caplog):
    caplog.set_level("INFO")
    Path("g.txt").write_text("pear fig\nfig pear\nfig fig\nfig apple\nfig apple\n")
    assert load_graph("g.txt").labels == ("pear", "fig", "apple")
    notice, one_way = caplog.messages
    assert "fig to apple" in one_way and "topology.directed" in one_way
    assert all(f"1 {what}" in notice for what in ("reverse edge", "self-loop", "parallel edge"))


@pytest.mark.parametrize("agents", range(2, 7))
@pytest.mark.parametrize("names", ["none", "words", "numbers"])
def test_a_matrix_is_told_from_its_names(agents, names):
    weights = nx.to_numpy_array(nx.star_graph(agents - 1)) * np.add.outer(*[range(agents)] * 2)
    table = [[f"{x:g}" for x in row] for row in weights]
    if names != "none":
        labels = [f"{'n' * (names == 'words')}{k}" for k in range(agents)]
        table = [["", *labels], *([label, *row] for label, row in zip(labels, table, strict=True))]
    Path("m.csv").write_text("".join(",".join(row) + "\n" for row in table))
    assert load_graph("m.csv").edges.tolist() == [[0, k] for k in range(1, agents)]


@pytest.mark.parametrize("content", ["u,v\np,q\nq,r\n", "p -> q\nq -> r\n", "p q 0.5\nq r 2\n"])
def test_other_habits_in_edge_lists(content):
    Path("g.txt").write_text(content)
    assert load_graph("g.txt").labels == ("p", "q", "r")


def test_link_columns_as_a_spreadsheet_writes_them():
    Path("g.csv").write_text("From;To;Latency (ms);Packet Loss\na;b;2,5;0,02\n")
    assert load_graph("g.csv").links == {(0, 1): {"latency": "2.5 ms", "packet_loss": "0.02"}}


def test_a_disconnected_graph_is_refused_with_its_parts():
    graph = nx.disjoint_union(nx.path_graph(2), nx.path_graph(5))
    with pytest.raises(agentsim.InputError, match=r"5, 2 nodes.*largest_component"):
        run(graph)
    assert run(graph, topology__largest_component=True).labels == list("23456")


def test_each_ready_topology_is_described():
    table = (ROOT / "topologies" / "README.md").read_text()
    for name in named_topologies():
        assert f"| `{name}` | {load_graph(name).size} |" in table
