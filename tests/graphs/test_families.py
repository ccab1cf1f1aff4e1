import networkx as nx
import pytest

from agentsim.inputs.graphs.source import load_graph


@pytest.mark.parametrize(
    ("name", "like"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("torus:3x4", nx.grid_2d_graph(3, 4, periodic=True)),
        ("hypercube:16", nx.hypercube_graph(4)),
        ("star:5", nx.star_graph(4)),
        ("petersen", nx.petersen_graph()),
    ],
)
def test_families_are_networkxs(name, like):
    assert nx.is_isomorphic(nx.Graph(load_graph(name).edges.tolist()), like)


@pytest.mark.parametrize(
    "name",
    ["erdos-renyi:20:0.15", "barabasi-albert:20:2", "tree:20", "geometric:20", "regular:20:3"],
)
def test_random_families_are_seeded_and_connected(name):
    a, again, b = (load_graph(name, seed).edges.tolist() for seed in (1, 1, 2))
    assert a == again != b and nx.is_connected(nx.Graph(a)) and len(nx.Graph(a)) == 20
