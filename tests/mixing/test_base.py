import numpy as np
import pytest
from helpers import run, said
from hypothesis import given, settings
from hypothesis import strategies as st

import agentsim

PUBLISHED = {
    1: "3 2 5 4 5 3 7 6 7 5 7 6 7 4 9 8 9 7 9 8 9 6 9 8 9 7 9 8 9 5 11 10 11 9 11 10 11 8",
    2: "1 2 3 2 4 3 2 4 5 3 5 5 4 4 5 3 6 5 5 6 6 4 6 6 3 6 7 5 7 5 6 6 7 4 7 7 6 6",
}
"""The lengths of Takezawa and others' sequences, for 3 to 40 agents."""


def checked(agents, degree):
    sequence = agentsim.design(f"complete:{agents}", "base", degree=degree)
    values = block = (
        np.eye(agents)[:, :: 1 + agents // 50]
        if agents < 999
        else np.random.default_rng(0).random((agents, 3))
    )
    for matrix in sequence.sparse_matrices:
        block = matrix @ block
        assert matrix.min() >= 0 and abs(matrix - matrix.T).max() == 0
        assert ((matrix != 0).sum(axis=1) - (matrix.diagonal() != 0)).max() <= degree
    assert abs(block - values.mean(axis=0)).max() < 1e-12
    return sequence


@pytest.mark.parametrize("degree", [1, 2])
def test_it_is_exact_within_the_degree_and_no_longer_than_published(degree):
    for agents, length in zip(range(3, 41), PUBLISHED[degree].split(), strict=True):
        assert checked(agents, degree).tau <= int(length)


@settings(max_examples=60)
@given(st.integers(1, 200), st.integers(1, 12))
def test_any_size_and_degree_take_at_most_twice_the_logarithm(agents, degree):
    assert checked(agents, degree).tau <= 2 * np.log(agents) / np.log(degree + 1) + 2


def test_five_agents_get_the_published_matrices():
    pairs = [[(0, 1), (2, 3)], [(0, 2), (1, 3)]]
    found = checked(5, 1).matrices
    edges = [list(zip(*np.nonzero(np.triu(matrix, 1)), strict=True)) for matrix in found]
    assert edges == [*pairs, [(0, 4)], *pairs] and found[2, 0, 4] == 0.8


def test_ten_thousand_agents_average_without_the_whole_complete_graph():
    tau = checked(10_000, 1).tau
    tables = {"rounds": tau, "topology": {"graph": "complete:10000"}, "mixing": {"rule": "base"}}
    keys = {"algorithm.name": "consensus", "problem.kind": "average", "problem.size": 1}
    result = agentsim.run(tables, keys, engine="batch")
    assert result.msd_db < -280 and "that the sequence uses are kept" in said(result)


def test_a_run_keeps_its_degree_and_another_graph_is_refused(no_report):
    result = run("complete:7", 900, mixing__rule="base", mixing__degree=2, out="out")
    assert result.msd_db < -100 and agentsim.run("out", {"rounds": 1}).summary["tau"] == 4
    with pytest.raises(agentsim.InputError, match="complete:7"):
        run("ring:7", mixing__rule="base")
    assert "No effect here: mixing.degree" in said(run(mixing__degree=2))
