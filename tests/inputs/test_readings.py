"""Tables that a first guess would misread."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import cli, run, said

from agentsim import InputError
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.source import load_graph

SQUARE = {frozenset(pair) for pair in ("ab", "bc", "cd", "ad")}


def read(content, name="g.csv", **keys):
    Path(name).write_text(content)
    return load_graph(name, keys=GraphKeys(**keys))


def links(graph):
    return {frozenset(graph.labels[k].lower() for k in edge) for edge in graph.edges}


@pytest.mark.parametrize(
    "content",
    [
        '"a","b","c","d"\n"a",0,1,0,1\n"b",1,0,1,0\n"c",0,1,0,1\n"d",1,0,1,0\n',
        ",a,b,c,d\na,,1,0,1\nb,1,,1,0\nc,0,1,,1\nd,1,0,1,\n",
        ",A,B,C,D\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\nd,1,0,1,0\n",
        "line,from_bus,to_bus\n1,a,b\n2,b,c\n3,c,d\n4,d,a\n",
        "1,a,b\n2,b,c\n3,c,d\n4,d,a\n",
        "a: b d\nb: a c\nc: b d\nd: a c\n",
        "a b d\nb a c\nc b d\nd a c\n",
    ],
    ids=["R", "blank diagonal", "case", "named ends", "numbered edges", "colons", "adjacency"],
)
def test_one_square_in_many_shapes(content, caplog):
    caplog.set_level("INFO")
    assert links(read(content)) == SQUARE
    assert sum("read as" in line for line in caplog.messages) == 1


@pytest.mark.parametrize("gap", [", ", "; ", " | "])
@pytest.mark.parametrize(
    "rows",
    ["source target/a b/b c/c d/d a", "a b c d/0 1 0 1/1 0 1 0/0 1 0 1/1 0 1 0", "a b/b c/c d/d a"],
)
def test_spaces_may_follow_the_delimiter(rows, gap):
    assert links(read(rows.replace(" ", gap).replace("/", "\n"))) == SQUARE


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 0"])
@pytest.mark.parametrize("corner", ["", "node"])
def test_a_matrix_with_one_bad_cell_is_not_taken_for_something_else(cell, corner):
    with pytest.raises(InputError, match=f"line 3 has '{cell}'"):
        read(f"{corner},a,b,c,d\na,0,1,0,1\nb,1,0,1,{cell}\nc,0,1,0,1\nd,1,0,1,0\n")


def test_a_line_of_counts_is_no_edge():
    assert read("6 5\n1 2\n2 3\n3 4\n4 5\n5 6\n").edges.tolist() == [[k, k + 1] for k in range(5)]


def test_names_with_commas():
    nx.write_edgelist(nx.grid_2d_graph(2, 4), "g.txt")
    graph = load_graph("g.txt")
    assert (graph.size, len(graph.edges)) == (8, 10)


def test_a_matrix_that_lacks_a_row_is_refused():
    with pytest.raises(InputError, match=r"g\.csv.*row"):
        read(",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nd,1,0,1,0\n")


def test_where_two_readings_fit_a_key_settles_it():
    content = "1 2 3\n2 3 4\n3 4 5\n4 5 1\n5 1 2\n"
    with pytest.raises(InputError, match=r"Set topology\."):
        read(content)
    assert len(read(content, layout="edges").edges) == 5
    assert len(read(content, layout="adjacency").edges) == 10
    assert cli("design", "g.csv", "--rule", "metropolis").exit_code == 2
    designed = cli("design", "g.csv", "--rule", "metropolis", "--set", "topology.layout=edges")
    assert designed.exit_code == 0 and "20 per round" in designed.output


def test_one_way_edges_are_not_made_two_way_in_silence():
    cycle = nx.cycle_graph(4, nx.DiGraph)
    assert "topology.directed" in run(cycle).summary["warnings"][0]
    assert not run(cycle, topology__directed=False).summary["warnings"]


def test_mixing_weights_given_as_a_graph_point_to_their_key():
    np.savetxt("w.csv", (np.eye(5) + nx.to_numpy_array(nx.cycle_graph(5))) / 3, delimiter=",")
    assert "mixing.file" in said(run("w.csv"))


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"graph G {\n a -- b;\n}\n", "DOT"),
        (b"*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        (b"\x80\x04\x95\x00", "pickle"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"<!DOCTYPE html><html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, what):
    Path("g.txt").write_bytes(content)
    with pytest.raises(InputError, match=what):
        load_graph("g.txt")
