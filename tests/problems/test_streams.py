"""Fresh rows, a drifting truth, and users' costs that are random or change."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import run, scenario
from storm import assert_same_bits

import agentsim
from agentsim.problems.streaming import LogisticStream, Walk

STEP, SIZE, NOISE = 0.01, 5, 0.1
LMS = {"problem__stream": True, "problem__batch": 1, "problem__features": SIZE}
LMS |= {"problem__heterogeneity": 0.0, "algorithm__step": STEP, "mixing__rule": "metropolis"}


def formula(drift):
    """Of diffusion LMS on the 16-ring, in decibels."""
    e = (1 + 2 * np.cos(2 * np.pi * np.arange(16) / 16)) / 3
    noise = SIZE * STEP**2 * NOISE * np.mean(e**2 / (1 - e**2 * (1 - STEP) ** 2))
    return 10 * np.log10(noise + SIZE * drift**2 * (1 - STEP) ** 2 / (1 - (1 - STEP) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.0, 0.001])
def test_diffusion_lms_settles_where_the_formula_and_analyze_say(drift):
    tables = scenario("ring:16", 3000, algorithm__name="atc-diffusion", problem__drift=drift, **LMS)
    study = agentsim.sweep(tables, trials=32, workers=1)
    curve = study.curves[0]["msd_db"][130:]
    assert 10 * np.log10(np.mean(10 ** (curve / 10))) == pytest.approx(formula(drift), abs=0.3)
    assert {row["verdict"] for row in study.rows} == {"floor"} and not study.warnings()
    assert agentsim.analyze(tables)["steady_state"]["msd_db"] == pytest.approx(
        formula(drift), abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aug-dgm", "extra", "nids", "qg-momentum", "centralized", "led"])
def test_analyze_covers_every_linear_method_with_unlike_agents(name):
    keys = LMS | {"problem__heterogeneity": 0.3, "problem__drift": 0.01, "algorithm__step": 0.03}
    tables = scenario("ring:5", 20_000, algorithm__name=name, **keys)
    measured = run(
        engine="batch", graph="ring:5", rounds=20_000, algorithm__name=name, **keys
    ).metrics["msd"][1000:]
    predicted = agentsim.analyze(tables)["steady_state"]
    assert predicted["exact"] and 10 * np.log10(measured.mean()) == pytest.approx(
        predicted["msd_db"], abs=0.3
    )


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
def test_a_stream_is_the_same_on_every_engine_and_after_a_resume(kind):
    keys = LMS | {
        "problem__kind": kind,
        "problem__drift": 0.01,
        "problem__batch": 3,
        "problem__l2": 0.1,
    }
    faults = [
        {"kind": "drop"},
        {"kind": "crash", "agents": [1], "rounds": [5, 20], "state": "lost"},
    ]
    whole = run("ring:4", 30, faults, **keys)
    run("ring:4", 12, faults, engine="zmq", workers=2, out="out", **keys)
    assert_same_bits(agentsim.resume("out", rounds=30, engine="asyncio"), whole)
    block = run("ring:4", 30, faults, engine="batch", **keys)
    np.testing.assert_allclose(block.metrics["msd"], whole.metrics["msd"], rtol=1e-9)


def test_a_walk_is_a_function_of_the_round_with_unit_steps():
    walk = Walk(7, 3)
    path = np.array([walk.at(round) for round in range(2000)])
    assert np.array_equal(Walk(7, 3).at(1500), path[1500]) and np.array_equal(walk.at(3), path[3])
    assert not path[0].any() and np.diff(path, axis=0).std() == pytest.approx(1, abs=0.04)


def test_the_expected_logistic_cost_is_the_mean_over_many_rows():
    cost, truth, model = LogisticStream(2, 0, 0, 0), np.array([[1.5, -2]]), np.array([0.3, 0.8])
    rows = cost.draw(truth[0], np.array([1], np.uint64), 400_000)
    assert cost.loss(model, truth, None) == pytest.approx(
        cost.of_rows.loss(model, *rows), abs=0.004
    )
    assert cost.gradient(model, truth, None) == pytest.approx(
        cost.of_rows.gradient(model, *rows), abs=0.004
    )


CHASE = """
import numpy as np
from dataclasses import dataclass

def centre(round):
    return np.array([np.cos(round / 50), np.sin(round / 50)])

@dataclass
class Chase:
    offset: float

    def loss(self, w, round):
        return np.sum((w - centre(round) - self.offset) ** 2) / 2

    def gradient(self, w, round, random):
        return w - centre(round) - self.offset + 0.1 * random.normal(size=2)

def costs():
    return [Chase(offset) for offset in (-1.0, 0.0, 0.0, 1.0)]
"""


@pytest.mark.usefixtures("no_report")
def test_a_random_cost_that_moves_runs_on_every_engine():
    Path("chase.py").write_text(CHASE)
    keys = {
        "problem__costs": "chase.py:costs",
        "problem__optimum": "chase.py:centre",
        "problem__size": 2,
    }
    whole = run("ring:4", 300, algorithm__step=0.2, **keys)
    assert whole.optimum == pytest.approx([np.cos(6), np.sin(6)])
    assert -25 < whole.msd_db < -15 and whole.summary["verdict"] == "floor"  # a lag of 0.02 / 0.2
    assert not whole.summary["warnings"]
    run("ring:4", 20, engine="zmq", workers=2, out="out", algorithm__step=0.2, **keys)
    assert_same_bits(agentsim.resume("out", rounds=300, engine="asyncio"), whole)
    assert run("ring:4", 300, engine="batch", algorithm__step=0.2, **keys).models == pytest.approx(
        whole.models
    )
    with pytest.raises(agentsim.InputError, match=r"problem\.optimum"):
        run(**keys | {"problem__optimum": None})
    with pytest.raises(agentsim.InputError, match="noisy gradients"):
        run(algorithm__name="admm", **keys)


@dataclass
class Moving:
    speed: float

    def loss(self, w, round):
        return np.sum((w - self.speed * round) ** 2) / 2

    def gradient(self, w, round):
        return w - self.speed * round


def test_a_moving_optimum_is_solved_for_and_the_run_is_its_recursion():
    keys = {
        "problem__costs": [Moving(0.1), Moving(0.3)],
        "problem__size": 1,
        "algorithm__step": 0.5,
    }
    result, model, errors = run("path:2", 20, algorithm__name="atc-diffusion", **keys), 0.0, []
    for round in range(1, 21):
        model -= 0.5 * (model - 0.2 * round)
        errors.append((model - 0.2 * round) ** 2)
    assert result.metrics["msd"] == pytest.approx(errors)


@dataclass
class Noisy:
    centre: float
    bias: float = 0.0

    def loss(self, w):
        return np.sum(np.cosh(w - self.centre))

    def gradient(self, w, random):
        return np.sinh(w - self.centre) + self.bias + random.normal(size=len(w))


def test_a_random_cost_has_the_optimum_of_its_loss_and_a_predicted_floor():
    keys = {"problem__costs": [Noisy(0.0), Noisy(1.0)], "problem__size": 3, "algorithm__step": 0.02}
    result = run("path:2", 4000, **keys)
    assert result.optimum == pytest.approx([0.5] * 3, abs=1e-9) and not result.summary["warnings"]
    predicted = agentsim.analyze(scenario("path:2", **keys))["steady_state"]["msd_db"]
    assert 10 * np.log10(result.metrics["msd"][200:].mean()) == pytest.approx(predicted, abs=1)
    with pytest.raises(agentsim.InputError, match="mean of `gradient`"):
        run("path:2", **keys | {"problem__costs": [Noisy(0.0, 2.0)] * 2})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"problem__drift": 0.1}, "problem.stream = true"),
        (LMS | {"problem__kind": "average"}, "problem.stream is for"),
        (LMS | {"algorithm__name": "gt-saga"}, "stored rows"),
        (LMS | {"algorithm__name": "admm"}, "noisy gradients"),
    ],
)
def test_what_does_not_suit_a_stream_is_refused(keys, words):
    with pytest.raises(agentsim.InputError, match=words):
        run(**keys)
