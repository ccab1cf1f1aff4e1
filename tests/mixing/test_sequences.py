import json
from functools import reduce
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import cli, run, said, shared
from hypothesis import given, settings
from hypothesis import strategies as st

import agentsim
from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing import objectives
from agentsim.mixing.learned import learn


def epsilon(matrices):
    return np.linalg.norm(reduce(lambda p, a: a @ p, matrices) - 1 / len(matrices[0]), 2)


def assert_fits(matrices, graph, bounded=True):
    allowed = load_graph(graph).adjacency.toarray() + np.eye(len(matrices[0]))
    assert np.allclose(matrices, matrices.mT, rtol=0, atol=1e-14)
    assert np.allclose(matrices.sum(axis=2), 1, rtol=0, atol=1e-12)
    assert not matrices[:, allowed == 0].any()
    assert not bounded or abs(np.linalg.eigvalsh(matrices)).max() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("graph", "tau"),
    [
        *((f"hypercube:{2**n}", n) for n in (1, 3, 6)),
        *((f"ring:{k}", k // 2) for k in (4, 8, 16, 64)),
        *((f"path:{k}", k - 1) for k in (2, 4, 8, 16, 64)),
        *[("grid:4x4", 6), ("grid:2x8", 8), ("torus:4x8", 6), ("complete:7", 1)],
        (nx.cartesian_product(nx.complete_graph(3), nx.cycle_graph(8)), 5),
    ],
)
def test_exact_sequences(graph, tau):
    matrices = agentsim.design(graph, "exact").matrices
    assert_fits(matrices, graph)
    assert len(matrices) == tau and matrices.min() >= 0 and epsilon(matrices) < 1e-12


@given(st.sampled_from(["ring:8", "path:8", "grid:4x8", "torus:8x4", "hypercube:16"]), st.randoms())
@settings(max_examples=25)
def test_a_family_is_recognised_under_other_names(family, random):
    edges = load_graph(family).edges.tolist()
    random.shuffle(edges)
    Path("renamed.txt").write_text("".join(f"n{b} n{a}\n" for a, b in edges))
    matrices = agentsim.design("renamed.txt", "exact").matrices
    assert_fits(matrices, "renamed.txt")
    assert epsilon(matrices) < 1e-12


@pytest.mark.parametrize("graph", ["ring:6", "path:5", "petersen", nx.moebius_kantor_graph()])
def test_no_exact_sequence_is_invented(graph):
    with pytest.raises(agentsim.InputError, match="no exact sequence"):
        agentsim.design(graph, "exact")


@pytest.mark.parametrize("agents", [2, 7, 12, 30])
def test_hyper_cuboid_is_exact_for_any_size(agents):
    assert epsilon(agentsim.design(f"complete:{agents}", "hyper-cuboid").matrices) < 1e-12


def test_one_peer_exponential():
    matrices = agentsim.design("complete:16", "one-peer-exponential").matrices
    assert epsilon(matrices) < 1e-12 and ((matrices > 0).sum(axis=2) == 2).all()


def test_metropolis_weights_are_the_papers():
    (matrix,) = agentsim.design("star:4", "metropolis").matrices
    assert matrix[:2].tolist() == [[0.25] * 4, [0.25, 0.75, 0, 0]]


def test_epsilon_of_a_large_ring_matches_the_closed_form():
    expected = (1 + 2 * np.cos(2 * np.pi / 400)) / 3
    assert agentsim.design("ring:400", "metropolis").epsilon == pytest.approx(expected, abs=1e-9)


def test_epsilon_of_a_large_sequence_is_that_of_the_dense_product():
    steps = [agentsim.design(f"regular:300:{degree}", "metropolis") for degree in (3, 4, 5)]
    sequence = agentsim.MixingSequence.of("three", [each.matrices[0] for each in steps])
    assert epsilon(sequence.matrices) == pytest.approx(sequence.epsilon, abs=1e-9)


@pytest.mark.parametrize(("graph", "rule"), [("hypercube:8", "exact"), ("ring:7", "metropolis")])
def test_auto_says_its_choice(graph, rule):
    assert f"Mixing rule: {rule}" in said(run(graph, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "tau", "most"),
    [
        ("path:8", 3, 0.72),
        ("path:8", 5, 0.35),
        ("topologies/Abilene.graphml", 5, 0.17),
        ("petersen", 3, 1e-4),
        ("hypercube:8", 3, 1e-4),
    ],
)
def test_learning_reaches_its_epsilon(graph, tau, most):
    graph = shared(graph) if "/" in graph else graph
    matrices = agentsim.design(graph, tau=tau, objective="epsilon").matrices
    assert_fits(matrices, graph)
    assert epsilon(matrices) <= most


@given(st.integers(2, 9), st.integers(1, 4), st.sampled_from(["rate", "epsilon"]), st.booleans())
@settings(max_examples=12)
def test_learned_sequences_meet_assumption_3(agents, tau, objective, nonnegative):
    graph = f"erdos-renyi:{agents}:0.5"
    first, again = (
        learn(load_graph(graph), tau, objective, nonnegative=nonnegative, effort=0.005).matrices
        for _ in range(2)
    )
    assert_fits(first, graph)
    assert np.array_equal(first, again) and (not nonnegative or first.min() >= 0)
    assert abs(np.linalg.eigvals(reduce(np.matmul, first[::-1]) - 1 / agents)).max() < 1


def test_the_objectives_derivatives_match_differences():
    random = np.random.default_rng(0)
    matrices = np.repeat(agentsim.design("path:5", "metropolis").matrices, 3, axis=0)
    nudge, curvatures = 1e-6 * random.normal(size=matrices.shape), random.uniform(0.5, 1.5, (2, 5))
    nudge += nudge.mT
    for loss in (
        lambda a: objectives.epsilon_loss(a, 8),
        lambda a: objectives.rate_loss(a, 0.1, curvatures, 3),
        lambda a: objectives.norm_penalty(1.2 * matrices + a - matrices),
    ):
        change = (loss(matrices + nudge)[0] - loss(matrices - nudge)[0]) / 2
        assert np.vdot(loss(matrices)[1], nudge) == pytest.approx(change, rel=1e-5)


@pytest.mark.slow
def test_learned_for_rate_beats_both_rules_on_new_data():
    def fewest_rounds(mixing):
        tables = {"seed": 11, "rounds": 900, "topology": {"graph": "path:8"}, "mixing": mixing}
        steps = {"algorithm.step": np.geomspace(0.015, 0.5, 16)}
        keys = {"overrides": {"problem.batch": "full"}, "target_db": -100, "workers": 1}
        return np.nanmin(agentsim.sweep(tables, steps, trials=1, **keys).table["rounds_to_target"])

    learned = fewest_rounds({"file": agentsim.design("path:8", tau=3)})
    assert learned <= 0.8 * min(fewest_rounds({"rule": rule}) for rule in ("exact", "metropolis"))


def test_tau_auto_recommends_the_static_rule_where_it_is_exact():
    found = json.loads(cli("design", "complete:4", "--tau", "auto", "--json").stdout)
    assert [row["tau"] for row in found["lengths"]] == [1, 2, 3, 1]
    assert found["tau"] == 1 and sum(row["recommended"] for row in found["lengths"]) == 1
    for row in found["lengths"]:
        assert row["penalty"] == pytest.approx(row["tau"] ** 2 / (1 - row["epsilon"]) ** 2)


@pytest.mark.parametrize("graph", ["petersen", "path:24", "backbone"])
def test_spectral_reports_what_it_reached(graph, caplog):
    sequence = agentsim.design(graph, "spectral")
    assert_fits(sequence.matrices, graph, bounded=False)
    assert epsilon(sequence.matrices) < 1e-6
    assert sequence.epsilon == pytest.approx(epsilon(sequence.matrices), abs=1e-9)
    assert "breaks Assumption 3" in caplog.text


@pytest.mark.parametrize("name", ["small_example", "cut_grid_example"])
def test_fdla_matches_the_published_values(name):
    example = json.loads(Path(shared("fdla_reference.json")).read_text())[name]
    matrices = agentsim.design(nx.Graph(map(tuple, example["edges"])), "fdla").matrices
    assert epsilon(matrices) == pytest.approx(example["rho"]["fdla"], abs=1e-4)


def test_fdla_on_a_path_is_the_closed_form():
    assert agentsim.design("path:8", "fdla").epsilon == pytest.approx(np.cos(np.pi / 8), abs=1e-6)


@given(st.sampled_from(["path:8", "ring:16", "hypercube:8"]), st.floats(0.001, 0.95))
@settings(max_examples=10)
def test_perturbing_reaches_the_epsilon_asked_for(graph, wanted):
    matrices = agentsim.design(graph, "exact", perturb=wanted).matrices
    assert_fits(matrices, graph)
    assert epsilon(matrices) == pytest.approx(wanted, abs=1e-8)
