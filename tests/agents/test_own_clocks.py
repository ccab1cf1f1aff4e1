"""Agents on their own clocks, in virtual time."""

import heapq
from pathlib import Path

import numpy as np
import pytest

import agentsim
from agentsim.algorithms.catalogue import BUILT_IN
from agentsim.network.per_agent.links import IN_FLIGHT
from tests.helpers import decibels, least_squares, said, scenario, shards

UNLIKE = [{"kind": "compute", "time": "1s"}] + [
    {"kind": "compute", "time": f"{k}s", "agents": [k]} for k in (1, 2, 3)
]
"""Agent k of the first four takes k + 1 seconds."""
RANDOM = [
    {"kind": "compute", "time": "2.5s", "jitter": "1.5s"},
    {"kind": "delay", "time": "500ms", "distribution": "exponential"},
]


def free(graph="ring:4", rounds=30, faults=UNLIKE, **keys):
    keys = {"network__sync": False, "network__tick": "4s", "algorithm__step": 0.05} | keys
    return scenario(graph, rounds, faults, **keys)


def event_queue(matrices, features, targets, step, times, delay, lost, end):
    """Aug-DGM with running sums. At one instant arrivals come first, and then agents by index."""
    agents = len(times)

    def grad(k, model):
        return features[k].T @ (features[k] @ model - targets[k]) / len(targets[k])

    models = np.zeros((agents, features.shape[2]))
    slopes = np.array([grad(k, models[k]) for k in range(agents)])
    trackers, counts = step * slopes, [0] * agents
    sent, heard, counted = np.zeros((3, agents, agents, features.shape[2]))
    unused = [{} for _ in range(agents)]
    events = [(0.0, 1, k, k, None) for k in range(agents)]
    while events[0][0] < end:
        now, wakes, k, sender, message = heapq.heappop(events)
        if not wakes:
            unused[k][sender], heard[k, sender] = message
            continue
        weights = matrices[counts[k] % len(matrices)]
        counts[k] += 1
        near = [n for n in range(agents) if n != k and weights[k, n]]
        own = models[k] - trackers[k]
        models[k] = weights[k, k] * own + sum(weights[k, n] * unused[k].pop(n, own) for n in near)
        slope = grad(k, models[k])
        mass, slopes[k] = trackers[k] + step * (slope - slopes[k]), slope
        trackers[k] = weights[k, k] * mass + (heard[k] - counted[k]).sum(axis=0)
        counted[k] = heard[k]
        for n in near:
            sent[k, n] += weights[n, k] * mass
            if not lost(k, n, counts[k]):
                heapq.heappush(events, (now + delay, 0, n, k, (own, sent[k, n].copy())))
        heapq.heappush(events, (now + times[k], 1, k, k, None))
    return models, counts


@pytest.mark.parametrize("rule", ["metropolis", "exact"])
@pytest.mark.parametrize("delay", [0, 0.5, 3])
def test_the_models_are_those_of_an_event_queue(rule, delay):
    def lost(sender, receiver, update):
        return (sender + 2 * receiver + update) % 5 == 0

    def lose(packet):
        packet.dropped = lost(packet.sender, packet.receiver, packet.update)

    features, targets = shards(4)
    faults = [*UNLIKE, {"kind": "delay", "time": f"{delay}s"}, {"kind": lose}]
    tables = free(rounds=15, faults=faults, mixing__rule=rule)
    tables["problem"] = {"data": (features, targets), "batch": "full"}
    result = agentsim.run(tables)
    matrices = agentsim.design("ring:4", rule).matrices
    models, counts = event_queue(matrices, features, targets, 0.05, [1, 2, 3, 4], delay, lost, 60)
    np.testing.assert_allclose(result.models, models, atol=1e-13)
    assert result.summary["updates"] == counts == [60, 30, 20, 15]
    assert result.summary["virtual_seconds"] == 60
    assert result.summary["messages"]["sent"] == result.links["sent"].sum() > 0


def test_ages_in_seconds_and_in_updates():
    ages = set()

    class Listener:
        def start(self, model, grad, step):
            return agentsim.Plain(model)

        async def update(self, state, mix, grad, step, agent):
            await mix.each(dict.fromkeys(agent.neighbours, state.model))
            ages.update(mix.ages.values())
            return state

    faults = [{"kind": "compute", "time": "1s"}, {"kind": "delay", "time": "2.5s"}]
    tables = free(faults=faults, algorithm__name=Listener())
    summary = agentsim.run(
        tables, observe=lambda now: ages.clear() if now.round < 9 else None
    ).summary
    assert summary["mean_age"] == summary["oldest_age"] == [3.0] * 4
    assert ages == {2, 3}  # at the instant of sending, the lower index has updated first


@pytest.mark.parametrize("loss", [0.1, 0.3])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"algorithm__name": "push-pull", "topology__directed": True},
        {"algorithm__name": "admm"},
    ],
    ids=["aug-dgm", "push-pull", "admm"],
)
def test_these_are_exact_through_loss(keys, loss):
    features, targets = shards(5, size=2)
    faults = [*RANDOM, {"kind": "drop", "rate": loss}]
    tables = free("ring:5", 2000, faults, stop_at_db=-205, network__tick="20s", **keys)
    tables["problem"] = {"data": (features, targets), "batch": "full"}
    result = agentsim.run(tables)
    assert decibels(result.models, least_squares(features, targets)) < -200
    assert result.summary["warnings"] == []


CROSSINGS = {
    "copies and overtaking": ([{"kind": "duplicate"}, {"kind": "reorder", "rate": 0.3}], {}),
    "bandwidth": ([{"kind": "bandwidth", "rate": "80B/s", "queue": 3}], {}),
    "partition": ([{"kind": "partition", "groups": [[0]], "rounds": [5, 25]}], {}),
    "pause": ([{"kind": "crash", "agents": [1], "rounds": [5, 25]}], {}),
    "return": ([{"kind": "crash", "agents": [1], "rounds": [5, 25], "state": "lost"}], {}),
    "departure": ([{"kind": "crash", "agents": [1], "rounds": [9]}], {}),
    "dead link": ([{"kind": "outage", "links": [[0, 1]], "rounds": [5]}], {"link_timeout": 20}),
    "compression": ([{"kind": "drop"}], {"compress": "qsgd:6"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CROSSINGS)
def test_every_fault_leaves_it_exact_and_a_resumed_run_has_the_same_bits(case):
    faults, network = CROSSINGS[case]
    tables = free(rounds=600, faults=[*RANDOM, *faults], stop_at_db=-125, problem__features=2)
    tables["network"] |= network | {"tick": "8s"}
    whole = agentsim.run(tables)
    assert whole.summary["stopped"]
    assert whole.summary["warnings"] == []
    if case in ("bandwidth", "return", "dead link", "compression"):
        agentsim.run(tables, {"rounds": 12}, out="part")
        resumed = agentsim.resume("part", rounds=600)
        assert np.array_equal(resumed.models, whole.models)
        for key in ("updates", "mean_age", "messages", "bytes_sent"):
            assert resumed.summary[key] == whole.summary[key]
        assert "Own clocks" in Path("part/report.html").read_text()


def test_the_tick_changes_no_model():
    faults = [
        *RANDOM,
        {"kind": "burst"},
        {"kind": "reorder"},
        {"kind": "bandwidth", "rate": "99B/s"},
    ]
    short, long = (
        agentsim.run(free(rounds=rounds, faults=faults, network__tick=tick, problem__batch=2))
        for rounds, tick in ((900, "100ms"), (3, "30s"))
    )
    assert np.array_equal(short.models, long.models)


def test_bandwidth_queues_in_real_seconds():
    """Two frames of about 50 bytes a second go into a link that carries 25."""
    faults = [{"kind": "compute", "time": "1s"}, {"kind": "bandwidth", "rate": "25B/s", "queue": 4}]
    summary = agentsim.run(free("path:2", 100, faults)).summary
    size = summary["bytes_sent"] / summary["messages"]["sent"]
    assert summary["messages"]["delivered"] * size == pytest.approx(2 * 25 * 400, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"compress": "8bit", "link_timeout": 20}])
def test_a_hundredfold_speed_is_exact_and_keeps_little(network):
    faults = [
        {"kind": "compute", "time": "10ms"},
        {"kind": "compute", "time": "990ms", "agents": [1]},
    ]
    tables = free("path:2", 60, faults, stop_at_db=-100, algorithm__step=0.2, problem__features=2)
    tables["network"] |= network
    assert agentsim.run(tables, out="run").summary["stopped"]
    assert Path("run/checkpoint.msgpack").stat().st_size < 20_000


def test_a_link_holds_only_so_many_in_flight():
    faults = [{"kind": "compute", "time": "10ms"}, {"kind": "delay", "time": "1000s"}]
    messages = agentsim.run(free("path:2", 3, faults)).summary["messages"]
    assert messages["sent"] - messages["dropped"] == 4 * IN_FLIGHT


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"consensus"}))
def test_every_method_runs_and_is_told_what_awaits_it(name):
    result = agentsim.run(free("complete:4", 5, algorithm__name=name, algorithm__step=0.01))
    assert result.status == "done"
    warned = " ".join(result.summary["warnings"])
    needs_rounds = {"extra", "nids", "exact-diffusion", "led", "mudag", "choco-sgd"}
    weighted = {"dgd", "sgp", "trimmed-mean", "clipped-gossip", "qg-momentum"}
    weighted |= {"atc-diffusion", "momentum-diffusion", "adam-diffusion"}
    assert ("needs common rounds" in warned) == (name in needs_rounds)
    assert ("has no tracker" in warned) == (name in weighted)


def test_diffusion_goes_to_the_optimum_weighted_by_speed_as_it_is_told():
    """Two agents take turns evenly but for their speeds, so only the direction is checked."""
    features, targets = shards(2, size=2)
    faults = [UNLIKE[0], {"kind": "compute", "time": "3s", "agents": [1]}]
    tables = free("path:2", 600, faults, algorithm__name="atc-diffusion", algorithm__step=0.005)
    tables["problem"] = {"data": (features, targets), "batch": "full"}
    result = agentsim.run(tables)
    weighted = least_squares(features[[0, 0, 0, 0, 1]], targets[[0, 0, 0, 0, 1]])
    assert decibels(result.models, weighted) < result.msd_db - 15
    assert "far more updates" in said(result)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network.deadline": "1s"}, "network.deadline: with network.sync = false"),
        ({"faults": []}, "agent 0 would take no time"),
        ({"faults": UNLIKE[1:3]}, "agent 0 would take no time"),
        ({"faults": [UNLIKE[0] | {"rounds": [1, 9]}]}, "would take no time"),
        ({"faults.sleep.rate": 0.1}, "the fault sleep"),
        ({"algorithm.on_loss": "retransmit"}, "algorithm.on_loss"),
        ({"mixing.rule": "random-matching"}, "mixing.rule"),
        ({"algorithm.step": "auto"}, "Give a number"),
        ({"network.tick": "999999s"}, "network.tick"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(keys, words):
    with pytest.raises(agentsim.InputError, match=words):
        agentsim.run(free(), keys)


def test_the_batch_engine_and_analyze_refuse():
    with pytest.raises(agentsim.InputError, match="own clocks"):
        agentsim.run(free(), engine="batch")
    with pytest.raises(agentsim.InputError, match=r"network\.sync"):
        agentsim.analyze(free())


@pytest.mark.slow
def test_a_sweep_has_the_numbers_of_single_runs_and_tunes():
    tables = free(faults=RANDOM, algorithm__step="auto")
    tune = {"algorithm.step": [0.001, 0.05]}
    study = agentsim.sweep(tables, tune=tune, tune_trials=1, trials=2, workers=1)
    single = agentsim.run(tables, {"trial": 1, "algorithm.step": 0.05})
    assert study.rows[1]["final_msd_db"] == pytest.approx(single.msd_db, abs=1e-9)


@pytest.mark.slow
def test_running_sums_survive_a_search_and_the_naive_policy_is_stuck_before_it():
    tables = free(rounds=150, faults=RANDOM, problem__features=2, network__tick="8s")
    assert not agentsim.stress(tables, schedules=20, workers=1)["failures"]
    naive = {"algorithm.on_loss": "self"}
    with pytest.raises(agentsim.InputError, match="stuck"):
        agentsim.stress(tables, naive, target_db=-100, workers=1)
