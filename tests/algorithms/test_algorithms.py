import numpy as np
import pytest
from helpers import decibels, least_squares, recursion, run, shards

import agentsim

EXACT = ["hypercube:8", "ring:8", "path:8", "grid:4x4", "torus:4x4", "complete:5"]
ALGORITHMS = ["aug-dgm", "diging", "next", "atc-diffusion", "dgd"]


@pytest.mark.parametrize("rounds", [1, 5, 200])
@pytest.mark.parametrize("graph", EXACT)
def test_aug_dgm_is_the_matrix_recursion(graph, rounds):
    sequence = agentsim.design(graph, "exact")
    data = shards(sequence.agents)
    result = run(graph, rounds, mixing__rule="exact", problem__data=data)
    models, trackers = recursion("aug-dgm", sequence.matrices, *data, 0.02, rounds)
    np.testing.assert_allclose(result.models, models, rtol=0, atol=1e-10)
    np.testing.assert_allclose(result.trackers, trackers, rtol=0, atol=1e-10)


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("rule", ["one-peer-exponential", "hyper-cuboid"])
def test_each_algorithm_is_its_recursion(name, rule, engine):
    data, matrices = shards(6), agentsim.design("complete:6", rule).matrices
    keys = {"mixing__rule": rule, "problem__data": data, "algorithm__name": name}
    result = run("complete:6", 11, engine=engine, **keys)
    expected, _ = recursion(name, matrices, *data, 0.02, 11)
    np.testing.assert_allclose(result.models, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("name", "exchanges"), [(n, 1 + (n == "aug-dgm")) for n in ALGORITHMS])
def test_messages_go_only_where_the_weight_is_not_zero(name, exchanges):
    result = run("hypercube:8", 6, algorithm__name=name)
    assert result.metrics["sent"].tolist() == [8 * exchanges] * 6


@pytest.mark.parametrize("name", ALGORITHMS)
def test_tracking_is_exact_under_loss_and_diffusion_is_biased(name):
    data, loss = shards(8), {"kind": "drop", "rate": 0.1 * (name in ALGORITHMS[:3])}
    keys = {"problem__data": data, "algorithm__name": name, "algorithm__step": 0.04}
    error = decibels(run("hypercube:8", 900, [loss], **keys).models, least_squares(*data))
    assert error < -200 if name in ALGORITHMS[:3] else -50 < error < 0


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("agents", [1, 2])
def test_one_and_two_agents(agents, engine):
    data = shards(agents)
    keys = {"problem__data": data, "algorithm__step": "auto"}
    result = run(f"path:{agents}", 600, [{"kind": "drop"}], engine=engine, **keys)
    assert decibels(result.models, least_squares(*data)) < -200
