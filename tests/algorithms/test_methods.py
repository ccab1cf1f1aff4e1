"""The field's methods, each against its recursion on K x M matrices."""

import ast
import inspect
import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import decibels, least_squares, run, said, scenario, shards
from sklearn.linear_model import Lasso

import agentsim
from agentsim.algorithms import catalogue, interface
from agentsim.problems.gradient import sample_stream
from agentsim.support.streams import uniform

K, STEP, ROUNDS = 5, 0.05, 25
FEATURES, TARGETS = shards(K)
GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2)])
W = np.zeros((K, K))
for a, b in GRAPH.edges:
    W[a, b] = W[b, a] = 1 / (1 + max(GRAPH.degree[a], GRAPH.degree[b]))
W += np.diag(1 - W.sum(axis=1))
V = (np.eye(K) + W) / 2
START = np.random.default_rng(1).normal(size=(K, 4))
LOSS = [{"kind": "drop", "rate": 0.3}]


def grad(x):
    return np.vecmat(np.matvec(FEATURES, x) - TARGETS, FEATURES) / FEATURES.shape[1]


def soft(x, l1):
    return np.sign(x) * np.maximum(abs(x) - STEP * l1, 0)


def extra(x, l1=0):
    z = W @ x - STEP * grad(x)
    while True:
        before, x = x, soft(z, l1)
        yield x
        z = z + W @ x - V @ before - STEP * (grad(x) - grad(before))


def exact_diffusion(x, l1=0):
    z = p = x
    while True:
        before, p = p, x - STEP * grad(x)
        z = V @ (z + p - before)
        yield (x := soft(z, l1))


def nids(x, l1=0):
    z = x - STEP * grad(x)
    while True:
        before, x = x, soft(z, l1)
        yield x
        z = z - x + V @ (2 * x - before - STEP * (grad(x) - grad(before)))


def admm(x, penalty, relaxation):
    z = {(a, b): np.zeros(4) for a in GRAPH for b in GRAPH[a]}
    hessians, offsets = FEATURES.mT @ FEATURES / 12, -grad(0 * x)
    while True:
        pulls = [penalty * GRAPH.degree[k] * np.eye(4) for k in range(K)]
        sums = [sum(z[k, b] for b in GRAPH[k]) for k in range(K)]
        yield (x := np.linalg.solve(hessians + pulls, (offsets + sums)[..., None])[..., 0])
        z = {
            (a, b): (1 - relaxation) * z[a, b] + relaxation * (2 * penalty * x[b] - z[b, a])
            for a, b in z
        }


def led(x, local_steps, dual_step):
    y = 0 * x
    while True:
        p = x
        for _ in range(local_steps):
            p = p - STEP * grad(p) - dual_step * y
        yield (x := W @ p)
        y = y + p - x


def push_pull(x, rows=W, columns=W):
    y = grad(x)
    while True:
        before, x = x, rows @ x - STEP * y
        y = columns @ (y + grad(x) - grad(before))
        yield x


def gt_saga(x):
    def of_rows(x):
        return (np.matvec(FEATURES, x) - TARGETS)[..., None] * FEATURES

    table = of_rows(x)
    y = estimate = table.mean(axis=1)
    for round in range(1, 10**6):
        x, before, estimate = W @ x - STEP * y, estimate, np.empty_like(x)
        for k, fresh in enumerate(of_rows(x)):
            rows = [int(12 * uniform(sample_stream(0, 0, k), (n << 40) + round)) for n in range(3)]
            estimate[k] = (fresh[rows] - table[k, rows]).mean(axis=0) + table[k].mean(axis=0)
            table[k, rows] = fresh[rows]
        y = W @ y + estimate - before
        yield x


def clipped_gossip(x, radius):
    while True:
        p = x - STEP * grad(x)
        towards = p[None] - p[:, None]
        lengths = np.linalg.norm(towards, axis=2, keepdims=True)
        yield (x := p + np.vecmat(W, towards * radius / np.maximum(lengths, radius)))


def consensus(x):
    while True:
        yield (x := W @ x)


def momentum_diffusion(x, momentum):
    velocity = 0
    while True:
        velocity = momentum * velocity + grad(x)
        yield (x := W @ (x - STEP * velocity))


def momentum_tracking(x, momentum):
    y = velocity = grad(x)
    while True:
        yield (x := W @ (x - STEP * y))
        before, velocity = velocity, momentum * velocity + grad(x)
        y = W @ (y + velocity - before)


def centralized(x):
    x = x - STEP * grad(x)
    x = x.mean(axis=0) + 0 * x  # agents that start apart meet in the first round
    while True:
        yield x
        x = x - STEP * grad(x).mean(axis=0)


def sgp(x, columns=(W,)):
    u, p = x, np.ones((K, 1))
    for c in itertools.cycle(columns):
        u, p = c @ (u - STEP * grad(x)), c @ p
        yield (x := u / p)


def push_diging(x, columns=(W,)):
    u, p, y = x, np.ones((K, 1)), grad(x)
    for c in itertools.cycle(columns):
        u, p, before = c @ (u - STEP * y), c @ p, x
        yield (x := u / p)
        y = c @ y + grad(x) - grad(before)


def choco_sgd(x, gamma=1.0, compress=lambda v: v):
    h = 0 * x
    while True:
        yield (x := x - STEP * grad(x) + gamma * (W @ h - h))
        h = h + compress(x - h)


def atc_diffusion(x, local_steps):
    while True:
        for _ in range(local_steps):
            x = x - STEP * grad(x)
        yield (x := W @ x)


def qg_momentum(x, momentum, local_steps=1):
    m = 0 * x
    while True:
        p = x
        for _ in range(local_steps):
            p = p - STEP * (momentum * m + grad(p))
        m = momentum * m + (1 - momentum) * (x - W @ p) / STEP / local_steps
        yield (x := W @ p)


def adam_diffusion(x, weight_decay):
    m = v = 0
    for t in itertools.count(1):
        m, v = 0.9 * m + 0.1 * grad(x), 0.999 * v + 0.001 * grad(x) ** 2
        adam = m / (1 - 0.9**t) / (np.sqrt(v / (1 - 0.999**t)) + 1e-8)
        yield (x := W @ (x - STEP * (weight_decay * x + adam)))


def relay_sum(x):
    """Without messages: each agent has every other's model, as old as that is far away."""
    tree = nx.Graph([(0, 1), (0, 2), (0, 4), (2, 3)])
    delays, first, past = nx.floyd_warshall_numpy(tree, range(K)).astype(int).clip(1), x, []
    while True:
        past.append(x - STEP * grad(x))
        seen = [
            [past[-d][j] if d <= len(past) else first[k] for j, d in enumerate(delays[k])]
            for k in range(K)
        ]
        yield (x := np.mean(seen, axis=1))


def trimmed_mean(x, trim):
    while True:
        p = x - STEP * grad(x)
        kept = [np.sort(p[list(GRAPH[k])], axis=0)[trim:-trim] for k in range(K)]
        yield (x := np.array([np.vstack([p[k], kept[k]]).mean(axis=0) for k in range(K)]))


def mudag(x, momentum, exchanges):
    r = np.sqrt(1 - np.linalg.eigvalsh(V)[-2] ** 2)
    b, y, y_old, g_old = (1 - r) / (1 + r), x, x, 0
    while True:
        v = v_old = y + x - y_old - STEP * (grad(y) - g_old)
        for _ in range(exchanges):
            v, v_old = (1 + b) * V @ v - b * v_old, v
        x, y, y_old, g_old = v, v + momentum * (v - x), y, grad(y)
        yield x


OPTIONS = {
    atc_diffusion: {"local_steps": 3},
    qg_momentum: {"momentum": 0.6, "local_steps": 2},
    adam_diffusion: {"weight_decay": 0.1},
    trimmed_mean: {"trim": 1},
    mudag: {"momentum": 0.4, "exchanges": 3},
    admm: {"penalty": 0.7, "relaxation": 0.8},
    led: {"local_steps": 3, "dual_step": 0.2},
    clipped_gossip: {"radius": 0.5},
    momentum_diffusion: {"momentum": 0.6},
    momentum_tracking: {"momentum": 0.6},
}
METHODS = [extra, exact_diffusion, nids, push_pull, gt_saga, consensus, *OPTIONS]
METHODS += [centralized, sgp, push_diging, choco_sgd, relay_sum]
AGENT_BY_AGENT = (choco_sgd, relay_sum, trimmed_mean)


def name_of(method):
    return method.__name__.replace("_", "-")


def tables(method, rounds=ROUNDS, faults=(), graph=GRAPH, **keys):
    whole = scenario(graph, rounds, faults, algorithm__name=name_of(method), algorithm__step=STEP)
    whole["problem"] = {"start": START, "data": (FEATURES, TARGETS), "batch": "full"}
    whole["problem"] |= {"batch": 3} if method is gt_saga else {}
    whole["problem"] = (
        {"kind": "average", "start": START} if method is consensus else whole["problem"]
    )
    whole["algorithm"]["options"] = OPTIONS.get(method, {})
    return whole, {key.replace("__", "."): value for key, value in keys.items()}


def played(method, *arguments, engine="asyncio", out=None, **keys):
    workers = 2 if engine == "zmq" else None
    return agentsim.run(
        *tables(method, *arguments, **keys), engine=engine, workers=workers, out=out
    )


def after(rounds, history):
    return [next(history) for _ in range(rounds)][-1]


@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_a_method_is_its_recursion(method):
    expected = after(ROUNDS, method(START, **OPTIONS.get(method, {})))
    found = played(method, mixing__rule="metropolis").models
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_engines_a_resumed_run_and_a_users_copy_agree(method):
    faults = [*LOSS, {"kind": "crash", "agents": [1], "rounds": [6, 15], "state": "lost"}]
    whole = played(method, ROUNDS, faults)
    played(method, 10, faults, engine="zmq", out="out")
    resumed = agentsim.resume("out", rounds=ROUNDS, engine="asyncio")
    assert np.array_equal(resumed.models, whole.models)
    for key in ("messages", "bytes_sent", "gradient_evaluations", "local_solves"):
        assert resumed.summary[key] == whole.summary[key]
    assert whole.links["sent"].sum() == whole.summary["messages"]["sent"]

    built_in = catalogue.built_in(name_of(method), {})
    source = Path(inspect.getfile(built_in if inspect.ismodule(built_in) else type(built_in)))
    imports = [
        node
        for node in ast.parse(source.read_text()).body
        if "agentsim" in getattr(node, "module", "")
    ]
    assert [node.module for node in imports] == ["agentsim.algorithms.interface"]
    assert {each.name for each in imports[0].names} <= set(interface.__all__)
    Path("mine.py").write_text(source.read_text())
    own = played(
        method, ROUNDS, faults, algorithm__name="mine.py:" + "Method" * (method in OPTIONS)
    )
    assert np.array_equal(own.models, whole.models)


@pytest.mark.parametrize("method", [m for m in METHODS if m not in AGENT_BY_AGENT], ids=name_of)
def test_the_batch_engine_agrees(method):
    alone, block = (played(method, ROUNDS, LOSS, engine=name) for name in ("asyncio", "batch"))
    np.testing.assert_allclose(block.models, alone.models, rtol=0, atol=1e-9)
    for key in ("messages", "bytes_sent", "gradient_evaluations"):
        assert block.summary[key] == alone.summary[key]
    assert np.array_equal(block.links["sent"], alone.links["sent"])


@pytest.mark.parametrize(
    "method", [push_pull, gt_saga, admm, consensus, momentum_tracking, push_diging], ids=name_of
)
def test_these_are_exact_through_loss_and_a_departure(method):
    faults = [*LOSS, {"kind": "crash", "agents": [4], "rounds": [20]}]
    models = played(method, 3000, faults, stop_at_db=-200).models[:4]
    best = (
        START[:4].mean(axis=0) if method is consensus else least_squares(FEATURES[:4], TARGETS[:4])
    )
    assert decibels(models, best) < -199


@pytest.mark.parametrize("method", [extra, exact_diffusion, nids, led], ids=name_of)
def test_the_others_are_told_that_they_need_retransmit(method):
    lossy = played(method, 300, LOSS)
    assert lossy.msd_db > -60 and f"does not make {name_of(method)} exact" in said(lossy)
    assert '"retransmit"' in agentsim.sweep(tables(method, 50, LOSS)[0], trials=1).warnings()[0]
    fair = played(method, 600, LOSS, algorithm__on_loss="retransmit", algorithm__step="auto")
    assert fair.msd_db < -200 and not fair.summary["warnings"]


@pytest.mark.parametrize("method", [extra, exact_diffusion, nids], ids=name_of)
def test_a_proximal_form_is_its_recursion(method):
    found = played(method, problem__l1=0.4).models
    np.testing.assert_allclose(found, after(ROUNDS, method(START, 0.4)), rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", [extra, exact_diffusion, nids, admm], ids=name_of)
def test_with_l1_they_reach_scikit_learns_lasso(method):
    lasso = Lasso(0.4, fit_intercept=False, tol=1e-14).fit(FEATURES.reshape(-1, 4), TARGETS.ravel())
    result = played(method, 2000, problem__l1=0.4, stop_at_db=-200, algorithm__step="auto")
    assert decibels(result.models, lasso.coef_) < -190 and 0 < np.count_nonzero(lasso.coef_) < 4


ONE_WAY = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3)])
DIRECTED = {"graph": ONE_WAY, "topology__directed": True}


@pytest.mark.usefixtures("no_report")
def test_push_pull_on_a_directed_graph():
    hears = nx.to_numpy_array(ONE_WAY, range(K)).T + np.eye(K)
    history = push_pull(START, hears / hears.sum(axis=1)[:, None], hears / hears.sum(axis=0))
    expected = after(ROUNDS, history)
    for policy in ("running-sum", "self"):
        result = played(push_pull, algorithm__on_loss=policy, **DIRECTED)
        np.testing.assert_allclose(result.models, expected, rtol=0, atol=1e-12)
    assert set(zip(result.links["sender"], result.links["receiver"], strict=True)) == ONE_WAY.edges
    played(push_pull, 20, LOSS, engine="zmq", out="out", algorithm__step="auto", **DIRECTED)
    longer = agentsim.resume("out", rounds=700, engine="asyncio")
    assert decibels(longer.models, least_squares(FEATURES, TARGETS)) < -200
    assert decibels(played(consensus, 300, LOSS, **DIRECTED).models, START.mean(axis=0)) < -200


def test_what_does_not_suit_a_directed_graph_is_said():
    assert "weighted sum of the costs" in said(played(momentum_diffusion, **DIRECTED))
    with pytest.raises(agentsim.InputError, match="admm needs two-way links"):
        played(admm, **DIRECTED)
    Path("g.edges").write_text("0 1\n1 2\n2 0\n2 3\n")
    with pytest.raises(agentsim.InputError, match="not strongly connected"):
        run("g.edges", topology__directed=True)
    assert (
        run("g.edges", topology__directed=True, topology__largest_component=True).links["sent"].size
        == 3
    )
    assert run("ring:5", topology__directed=True).links["receiver"].tolist() == [1, 2, 3, 4, 0]
    assert "has no effect" in said(run(GRAPH, topology__directed=True))


def test_averaging_is_over_after_one_period_of_an_exact_sequence():
    keys = {"topology.graph": "hypercube:16", "problem.kind": "average", "rounds": 5}
    errors = agentsim.run({}, keys | {"algorithm.name": "consensus"}).metrics["msd"]
    assert errors[2] > 0.1 and errors[3] < 1e-28


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("rule", ["random-matching", "random-subgraph"])
def test_random_gossip_is_new_in_each_round_and_exact(rule):
    seen = []
    identity = {"mixing__rule": rule, "problem__start": np.eye(K), "observe": seen.append}
    played(consensus, 40, **identity)
    products = [np.eye(K), *(view.models for view in seen)]
    assert all(np.allclose(p.sum(axis=0), 1) and p.min() >= 0 for p in products)
    assert not products[1][W == 0].any() and abs(products[-1] - 1 / K).max() < 1e-2
    sent = played(consensus, 200, mixing__rule=rule).metrics["sent"]
    if rule == "random-matching":
        assert set(sent) == {4} or set(sent) == {2, 4}
    else:
        assert sent.mean() == pytest.approx(6, abs=0.6) and len(set(sent)) > 4
    keys = {"mixing__rule": rule, "algorithm__step": "auto"}
    played(push_pull, 20, LOSS, engine="zmq", out="out", **keys)
    longer = agentsim.resume("out", rounds=500, engine="asyncio")
    assert np.array_equal(longer.models, played(push_pull, 500, LOSS, **keys).models)
    assert longer.msd_db < -100 and longer.links["sent"].sum() == longer.summary["messages"]["sent"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"algorithm__name": "admm", "algorithm__options": {"penality": 1}},
            "Did you mean 'penalty'",
        ),
        ({"algorithm__name": "led", "algorithm__options": {"local_steps": 2.5}}, "a whole number"),
        ({"algorithm__options": {"momentum": 0.5}}, "momentum-tracking"),
        (
            {"problem__l1": 0.1},
            'aug-dgm would ignore problem.l1. Use "extra", "exact-diffusion", "nids", "admm" or',
        ),
        ({"algorithm__name": "consensus"}, 'problem.kind = "average"'),
    ],
)
def test_a_method_that_is_set_up_wrongly_is_refused(keys, words):
    with pytest.raises(agentsim.InputError, match=words):
        run(**keys)


def one_way_matrices(seed=0):
    """Column-stochastic, and strongly connected only together."""
    used = np.eye(K) + (np.random.default_rng(seed).random((3, K, K)) < 0.15)
    for k in range(K):
        used[k % 3, (k + 1) % K, k] = 1
    return (used > 0) / (used > 0).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("method", [sgp, push_diging], ids=name_of)
def test_push_sum_on_changing_one_way_matrices(method, engine):
    columns = one_way_matrices()
    keys = {"mixing__file": columns, "mixing__stochastic": "columns", "engine": engine}
    found = played(method, ROUNDS, (), "complete:5", **keys).models
    np.testing.assert_allclose(found, after(ROUNDS, method(START, columns)), rtol=0, atol=1e-12)


@pytest.mark.parametrize("step", [0.01, "auto"])
def test_push_diging_is_exact_on_them_through_loss(step):
    keys = {"mixing__file": one_way_matrices(), "mixing__stochastic": "columns", "engine": "batch"}
    loss = [{"kind": "drop", "rate": 0.1}]
    result = played(
        push_diging, 6000, loss, "complete:5", algorithm__step=step, stop_at_db=-160, **keys
    )
    assert decibels(result.models, least_squares(FEATURES, TARGETS)) < -150


def test_choco_with_its_compressor_and_gamma():
    def largest(v):
        return np.where(abs(v) == abs(v).max(axis=1, keepdims=True), v.astype("f4"), 0)

    result = played(choco_sgd, network__compress="top:25%", mixing__damping=0.3)
    expected = after(ROUNDS, choco_sgd(START, 0.3, largest))
    np.testing.assert_allclose(result.models, expected, rtol=0, atol=1e-12)
    plain, sent = played(choco_sgd).summary, result.summary["messages"]["sent"]
    assert plain["bytes_sent"] - result.summary["bytes_sent"] == sent * (32 - 5)
    assert '"retransmit"' in said(played(choco_sgd, 100, LOSS, network__compress="top:25%"))


def test_relay_sum_is_exact_through_loss():
    result = played(relay_sum, 2000, LOSS, stop_at_db=-200)
    assert decibels(result.models, least_squares(FEATURES, TARGETS)) < -199


def test_the_centralized_baseline_has_no_network_even_in_a_sweep():
    whole, keys = tables(centralized, 100, LOSS, mixing__rule="metropolis")
    result = agentsim.run(whole, keys | {"network.compress": "4bit"})
    assert result.summary["bytes_sent"] == result.summary["messages"]["sent"] == 0
    assert np.array_equal(result.models, played(centralized, 100).models)
    names = ["centralized", "relay-sum", "aug-dgm"]
    study = agentsim.sweep(whole, {"algorithm.name": names}, overrides=keys, trials=1, workers=1)
    for name, row in zip(names, study.rows, strict=True):
        alone = agentsim.run(whole, keys | {"algorithm.name": name})
        assert row["final_msd_db"] == pytest.approx(alone.msd_db, abs=1e-6)
        assert row["messages_sent"] == alone.summary["messages"]["sent"]


def test_a_trimmed_mean_with_too_few_neighbours_is_warned_of():
    assert "needs 3 neighbours" in played(trimmed_mean, 5).summary["warnings"][0]
