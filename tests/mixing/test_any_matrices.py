"""Matrices with one sum, none at all, damped ones, and graphs that change."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import recursion, run, said, scenario, shards

import agentsim

DATA = shards(4)
ROWS = np.array([[0.5, 0.5, 0, 0], [0, 0.3, 0.7, 0], [0.2, 0, 0.4, 0.4], [0.9, 0, 0, 0.1]])
STAR = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]])
CONTACTS = "time,a,b\n0,0,1\n10,2,3\n19,0,1\n45,1,2\n50,0,1\n"
LOSS = [{"kind": "drop", "rate": 0.2}]


def metropolis(edges):
    graph, matrix = nx.Graph(edges), np.zeros((4, 4))
    for a, b in graph.edges:
        matrix[a, b] = matrix[b, a] = 1 / (1 + max(graph.degree[a], graph.degree[b]))
    return matrix + np.diag(1 - matrix.sum(axis=1))


WINDOWS = [[(0, 1), (2, 3)], [], [(1, 2), (0, 1)]]
CASES = {
    "rows": ("complete:4", {"mixing__file": ROWS, "mixing__stochastic": "rows"}, [ROWS]),
    "none": ("ring:4", {"mixing__rule": "none"}, [np.eye(4)]),
    "uniform": ("star:4", {"mixing__rule": "uniform"}, [STAR / STAR.sum(axis=1)[:, None]]),
    "damped": (
        "path:4",
        {"mixing__damping": 0.2},
        [0.8 * np.eye(4) + 0.2 * metropolis(nx.path_graph(4).edges)],
    ),
    "trace": (
        "met.csv",
        {"mixing__rule": "contacts", "mixing__window": 20},
        list(map(metropolis, WINDOWS)),
    ),
    "list": (list(map(nx.Graph, [*WINDOWS, []])), {}, list(map(metropolis, [*WINDOWS, []]))),
}


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("case", CASES)
def test_diffusion_is_its_recursion_on_every_engine_and_from_its_folder(case):
    Path("met.csv").write_text(CONTACTS)
    graph, keys, matrices = CASES[case]
    keys = keys | {"problem__data": DATA, "algorithm__name": "atc-diffusion"}
    expected, _ = recursion("atc-diffusion", matrices, *DATA, 0.02, 20)
    run(graph, 7, out="out", **keys)
    found = [
        agentsim.resume("out", rounds=20),
        agentsim.run("out"),
        run(graph, 20, engine="batch", **keys),
    ]
    for result in found:
        np.testing.assert_allclose(result.models, expected, rtol=0, atol=1e-12)
    study = agentsim.sweep(scenario(graph, 20, **keys), trials=1, workers=1)
    assert study.rows[0]["final_msd_db"] == pytest.approx(found[0].msd_db)


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("case", ["uniform", "damped", "trace"])
def test_running_sums_keep_working(case, engine):
    Path("met.csv").write_text(CONTACTS)
    graph, keys, _ = CASES[case]
    result = run(graph, 6000, LOSS, engine=engine, stop_at_db=-200, algorithm__step="auto", **keys)
    assert result.msd_db <= -200


def test_a_list_of_one_way_graphs():
    graphs = [nx.DiGraph([(0, 1), (2, 3)]), nx.DiGraph([(1, 2), (3, 0)])]
    keys = {"topology__directed": True, "algorithm__name": "push-diging", "stop_at_db": -160}
    assert run(graphs, 4000, LOSS, mixing__damping=0.8, **keys).msd_db <= -160
    with pytest.raises(agentsim.InputError, match=r"topology\.directed"):
        run(graphs)


def test_dates_and_a_duration_make_windows():
    lines = ["2024-03-01 10:00:00,a,b", "2024-03-01 10:04:00,b,c", "2024-03-01 10:11:00,a,c"]
    Path("met.csv").write_text("\n".join(["when,source,target", *lines]))
    assert run("met.csv", 1, mixing__rule="contacts", mixing__window="5min").summary["tau"] == 3


def test_damping_tames_a_crude_compressor():
    keys = {"mixing__rule": "metropolis", "network__compress": "top:5%", "engine": "batch"}
    keys |= {"problem__kind": "average", "problem__size": 100, "algorithm__name": "dgd"}
    wild = run("ring:9", 300, algorithm__step=1e-12, **keys).summary
    assert "mixing.damping = 0.2" in " ".join([wild["message"] or "", *wild["warnings"]])
    tame = run("ring:9", 2500, algorithm__step=1e-14, mixing__damping=0.2, **keys)
    assert tame.metrics["consensus_error"][-1] < 1e-20


def test_agents_that_do_not_cooperate_stay_apart_after_a_departure():
    crash = [{"kind": "crash", "agents": [0], "rounds": [3]}]
    keys = {"mixing__rule": "none", "algorithm__step": "auto", "algorithm__name": "atc-diffusion"}
    result = run("ring:4", 300, crash, problem__data=DATA, out="out", **keys)
    assert result.summary["messages"]["sent"] == 0
    assert result.models[1] == pytest.approx(np.linalg.lstsq(DATA[0][1], DATA[1][1])[0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mixing__file": ROWS}, 'mixing.stochastic = "rows"'),
        ({"mixing__file": ROWS, "mixing__stochastic": "columns"}, "transposed"),
        ({"mixing__file": ROWS, "mixing__stochastic": "rows"}, "needs columns"),
        ({"mixing__file": ROWS.T, "mixing__stochastic": "columns"}, "needs rows"),
        ({"mixing__rule": "contacts"}, "no times"),
        ({"mixing__damping": 0}, "mixing.damping"),
        ({"mixing__window": -1}, "mixing.window"),
    ],
)
def test_a_missing_sum_or_key_is_named(keys, words):
    with pytest.raises(agentsim.InputError, match=words):
        run("complete:4", **keys)


def test_rounded_rows_are_mended_and_the_weighted_optimum_is_warned_of():
    thirds = np.round(STAR / STAR.sum(axis=1)[:, None] * 0.8 + np.array([1, 1, 1, 0]) / 15, 3)
    result = run(
        "complete:4", mixing__file=thirds, mixing__stochastic="rows", algorithm__name="dgd"
    )
    assert "were rounded" in said(result) and "weighted sum" in result.summary["warnings"][0]
