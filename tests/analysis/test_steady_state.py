"""The steady state, the limit in the mean square and the soonest step."""

import itertools
import json

import numpy as np
import pytest
from helpers import cli, least_squares, save, scenario, shards

import agentsim
from agentsim.assembly.build import build
from agentsim.planning.forecast import Forecast
from agentsim.scenario.load import load

FEATURES, TARGETS = shards(3, rows=3, size=2, seed=1)
HALF = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
MATRICES = np.array([HALF, HALF[::-1, ::-1]])


def db(error):
    return 10 * np.log10(error)


def tiny(step, name="aug-dgm"):
    return {
        "topology": {"graph": "path:3"},
        "mixing": {"file": MATRICES},
        "problem": {
            "data": list(zip(FEATURES, TARGETS, strict=True)),
            "standardize": False,
            "intercept": False,
        },
        "algorithm": {"name": name, "step": step},
    }


class Enumerated:
    """E[z z'] for z = (errors, trackers, gradients, 1), over all 27 ways to draw the rows."""

    def __init__(self, step, name="aug-dgm"):
        optimum, self.step, self.name = least_squares(FEATURES, TARGETS), step, name
        self.residuals = np.matvec(FEATURES, optimum) - TARGETS
        draws = list(itertools.product(range(3), repeat=3))
        self.maps = [
            np.array(
                [np.transpose([self._round(a, rows, z) for z in np.eye(19)]) for rows in draws]
            )
            for a in MATRICES
        ]
        w = np.tile(-optimum, (3, 1))
        slopes = [self._gradient(rows, w, 1) for rows in draws]
        starts = np.array([np.append([w, step * d, d], 1) for d in slopes])
        self.first = starts.T @ starts / len(draws)

    def _gradient(self, rows, w, one):
        h = FEATURES[range(3), rows]
        return h * (np.vecdot(h, w) + one * self.residuals[range(3), rows])[:, None]

    def _round(self, a, rows, z):
        (w, g, d), one = z[:-1].reshape(3, 3, 2), z[-1]
        if self.name == "dgd":
            return np.append([a @ w - self.step * self._gradient(rows, w, one), g, d], one)
        w = a @ (w - g)
        new = self._gradient(rows, w, one)
        return np.append([w, a @ (g + self.step * (new - d)), new], one)

    def errors(self, rounds):
        """The centroid error and the whole error after each round."""
        moment, found = self.first, []
        for maps in itertools.islice(itertools.cycle(self.maps), rounds):
            moment = np.mean(maps @ moment @ maps.mT, axis=0)
            pairs = np.einsum("kmlm->kl", moment[:6, :6].reshape(3, 2, 3, 2))
            found.append((pairs.mean(), pairs.trace() / 3))
        return np.transpose(found)

    def arrival(self, target_db):
        whole = self.errors(1500)[1]
        means = (whole[1:] + whole[:-1]) / 2
        return np.flatnonzero(~(db(means) <= target_db))[-1] + 2


@pytest.mark.parametrize("name", ["aug-dgm", "dgd"])
@pytest.mark.parametrize("step", [0.02, 0.2])
def test_the_steady_state_is_that_of_all_ways_to_draw_the_rows(name, step):
    centroid, whole = Enumerated(step, name).errors(3000)[:, -2:]
    found = agentsim.analyze(tiny(step, name))["steady_state"]
    assert found["exact"] and not found["note"]
    wanted = [*db([whole.mean(), centroid.mean(), np.mean(whole - centroid)]), np.ptp(db(whole))]
    keys = ("msd_db", "centroid_db", "consensus_db", "swing_db")
    assert [found[key] for key in keys] == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("name", ["aug-dgm", "dgd"])
def test_the_second_moment_grows_just_beyond_the_limit_and_not_before(name):
    found = agentsim.analyze(tiny(0.01, name))
    limit = found["steady_state"]["largest_stable_step"]
    assert limit < 0.9 * found["stability"]["largest_stable_step"]
    for share, grows in ((0.98, False), (1.02, True)):
        whole = Enumerated(share * limit, name).errors(2000)[1]
        assert (whole[-1] > 2 * whole[-1001]) == grows
        steady = agentsim.analyze(tiny(share * limit, name))["steady_state"]
        assert (steady["msd_db"] is None) == ("grows" in steady["note"]) == grows


@pytest.mark.parametrize(("name", "target"), [("aug-dgm", -15), ("dgd", -10)])
def test_no_other_step_reaches_the_target_much_sooner(name, target):
    found = agentsim.analyze(tiny(0.01, name), target_db=target)["target"]
    steps = found["step"] * np.array([1, 0.5, 0.7, 0.85, 1.15, 1.4, 2])
    true, *others = (Enumerated(step, name).arrival(target) for step in steps)
    assert found["msd_db"] < target and found["rounds"] == pytest.approx(true, rel=0.15)
    assert true <= 1.05 * min(others)


@pytest.mark.parametrize("target", [-20, -150])
def test_with_full_gradients_the_target_is_reached_in_the_very_round(target):
    tables = scenario("ring:8", 3000, mixing__rule="exact")
    found = agentsim.analyze(tables, target_db=target)
    assert found["steady_state"]["msd_db"] is None and "no noise" in found["steady_state"]["note"]
    errors = agentsim.run(tables, {"algorithm.step": found["target"]["step"]}, engine="batch")
    assert found["target"]["rounds"] == np.flatnonzero(db(errors.metrics["msd"]) > target)[-1] + 2


def fixed_data(name, rule="metropolis", classes=False, **keys):
    """With rows of unequal number."""
    features, targets = shards(4, rows=14, size=3)
    targets = (targets > 0).astype(int) if classes else targets
    data = [(features[k, k * 2 :], targets[k, k * 2 :]) for k in range(4)]
    problem = {"data": data, "kind": "logistic" if classes else "least-squares", "l2": 0.1}
    tables = scenario("ring:4", 1500, mixing__rule=rule, algorithm__name=name, **keys)
    return tables | {"problem": problem | {"batch": 2}}


def measured(tables):
    (row,) = agentsim.sweep(tables, trials=128, workers=1).settings
    return row["steady_msd_db"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rule", "step"),
    [
        *((name, "exact", 0.1) for name in ("aug-dgm", "diging", "next", "atc-diffusion", "dgd")),
        *((name, "metropolis", 0.1) for name in ("extra", "exact-diffusion", "nids", "led")),
        *((name, "exact", 0.01) for name in ("momentum-diffusion", "momentum-tracking")),
        ("push-pull", "directed", 0.05),
    ],
)
def test_each_linear_method_settles_where_it_is_predicted(name, rule, step):
    tables = fixed_data(name, rule, algorithm__step=step, topology__directed=rule == "directed")
    assert agentsim.analyze(tables)["steady_state"]["msd_db"] == pytest.approx(
        measured(tables), abs=0.25
    )


def test_a_logistic_cost_gets_an_approximation_that_says_so():
    tables = fixed_data("aug-dgm", classes=True, algorithm__step=0.05)
    found = agentsim.analyze(tables)["steady_state"]
    assert not found["exact"] and "small-step" in found["note"]
    assert found["msd_db"] == pytest.approx(measured(tables), abs=0.3)
    assert found["largest_stable_step"] is None


def test_a_bias_is_the_steady_state_of_full_gradients():
    tables = scenario("ring:8", 4000, algorithm__name="dgd", mixing__rule="exact")
    end = agentsim.run(tables, engine="batch").metrics["msd"][-4:]
    found = agentsim.analyze(tables)["steady_state"]
    assert [found["msd_db"], found["swing_db"]] == pytest.approx([db(end.mean()), np.ptp(db(end))])


@pytest.mark.slow
@pytest.mark.parametrize("units", [1e-4, 1e4])
def test_neither_the_units_nor_a_repeated_column_nor_a_tiny_step_upset_it(units):
    def level(step, features):
        data = list(zip(features, TARGETS, strict=True))
        return agentsim.analyze(tiny(step), {"problem.data": data})["steady_state"]["msd_db"]

    usual = level(0.02, FEATURES)
    assert level(0.02 / units**2, FEATURES * units) == pytest.approx(usual - db(units**2), abs=0.01)
    doubled = np.concatenate([FEATURES, FEATURES], axis=2) / 2**0.5
    assert level(0.02, doubled) == pytest.approx(usual, abs=0.01)
    assert level(1e-8, FEATURES) == pytest.approx(level(1e-5, FEATURES) - 30, abs=0.01)


def test_a_large_problem_gets_the_small_step_law():
    features, targets = shards(64, rows=20, size=12)
    problem = {"data": list(zip(features, targets, strict=True)), "standardize": False}
    tables = scenario("hypercube:64", algorithm__step=1e-4) | {"problem": problem}
    found = agentsim.analyze(tables, {"problem.intercept": False}, target_db=-30)
    rows = features * (np.matvec(features, least_squares(features, targets)) - targets)[..., None]
    noise = sum(np.cov(own.T, bias=True) for own in rows) / 64**2
    law = 1e-4 / 2 * np.trace(np.linalg.solve(np.mean(features.mT @ features, 0) / 20, noise))
    steady = found["steady_state"]
    assert steady["msd_db"] == pytest.approx(db(law)) and not steady["exact"]
    assert "estimate" in steady["note"] and "too large" in found["target"]["note"]
    assert found["target"]["rounds"] is None


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"algorithm__name": "gt-saga"}, "linear"),
        ({"algorithm__name": "admm"}, "linear"),
        ({"algorithm__schedule": "inverse"}, "step changes"),
        ({"algorithm__name": "nids", "problem__l1": 0.1}, "l1"),
    ],
)
def test_what_cannot_be_predicted_is_not_given(keys, why):
    found = agentsim.analyze(scenario(problem__batch=1, **keys), target_db=-20)
    assert found["steady_state"]["msd_db"] is None and why in found["steady_state"]["note"]
    assert found["target"]["step"] is None and why in found["target"]["note"]


@pytest.mark.slow
def test_the_command_prints_the_steady_state_and_the_target(tmp_path):
    file = save(scenario(problem__batch=1), tmp_path / "s.toml")
    found = json.loads(cli("analyze", file, "--target-db", -25, "--json").stdout)
    text = cli("analyze", file, "--target-db", -25).stdout
    assert f"{found['steady_state']['msd_db']:.1f} dB on perfect links" in text
    assert f"-25 dB in {found['target']['rounds']:,} rounds" in text
    assert cli("analyze", file, "--target-db", "nan").exit_code == 2


def test_lengths_are_compared_on_the_scenarios_own_problem(tmp_path):
    tables = scenario("path:4", 2000, algorithm__name="diging")
    file = save(tables, tmp_path / "s.toml")
    rows = agentsim.compare_lengths(file, objective="epsilon", target_db=-80)
    for row in rows:
        keys = {"mixing.file": row["sequence"], "algorithm.step": row["best_step"]}
        result = agentsim.run(tables, keys | {"rounds": row["rounds"]}, engine="batch")
        assert result.msd_db <= -80 < db(result.metrics["msd"][-2])
        assert result.summary["messages"]["sent"] == pytest.approx(row["messages"], rel=0.05)
    (best,) = (row for row in rows if row["recommended"])
    assert best["rounds"] <= 1.05 * min(row["rounds"] for row in rows)
    shown = cli("design", file, "--tau", "auto", "--objective", "epsilon")
    assert "Target: -100 dB" in shown.stderr and "<- recommended" in shown.stdout
    with pytest.raises(agentsim.InputError, match="cannot be compared"):
        agentsim.design(file, tau="auto", overrides={"algorithm.name": "admm"})


class Decaying:
    start = staticmethod(lambda model, grad, step: agentsim.Plain(model))

    async def update(self, state, mix, grad, step):
        return agentsim.Plain(await mix(0.99 * state.model - step * grad(state.model)))


@pytest.mark.parametrize(
    "keys", [{"algorithm__name": Decaying()}, {"problem__optimum": [1, 1, 1, 1]}]
)
def test_a_method_that_ends_elsewhere_than_at_the_optimum_has_that_floor(keys):
    tables = scenario("ring:4", 2000, mixing__rule="metropolis", **keys)
    found, end = agentsim.analyze(tables, target_db=-30), agentsim.run(tables, engine="batch")
    assert found["steady_state"]["msd_db"] == pytest.approx(end.msd_db) and end.msd_db > -20
    assert found["target"]["rounds"] is None


def test_a_cost_that_is_nearly_flat_is_not_said_to_diverge_or_to_settle():
    for narrow, why in ((1e-5, "1e12 rounds"), (1e-7, "flat")):
        data = list(zip(FEATURES * [1, narrow], TARGETS, strict=True))
        found = agentsim.analyze(tiny(0.001), {"problem.data": data})["steady_state"]
        assert found["msd_db"] is None and why in found["note"]


def test_a_target_above_the_start_is_questioned():
    assert "minus" in agentsim.analyze(scenario(), target_db=30)["target"]["note"]
    with pytest.raises(agentsim.InputError, match="minus"):
        agentsim.compare_lengths(scenario(), target_db=30)


def test_local_steps_of_one_agent_settle_as_single_steps_do():
    tables = scenario("path:1", problem__batch=1, algorithm__step=0.15)
    found = [agentsim.analyze(tables, {"algorithm.name": name}) for name in ("led", "dgd")]
    local, single = (each["steady_state"]["msd_db"] for each in found)
    assert local == pytest.approx(single, abs=0.01)


@pytest.mark.parametrize("name", ["aug-dgm", "momentum-tracking"])
def test_at_tiny_steps_the_error_is_in_proportion_to_the_step(name):
    """Trackers are then a billion times smaller than models, and must not drown in rounding."""

    def level(step):
        keys = {"algorithm__name": name, "algorithm__step": step, "problem__batch": 1}
        setup = build(load(scenario("hypercube:4", mixing__rule="exact", **keys)))
        return db(Forecast(setup).steady().msd)

    assert level(1e-9) == pytest.approx(level(1e-6) - 30, abs=0.01)


def test_single_precision_predicts_to_a_thousandth_of_a_decibel():
    setup = build(load(scenario("path:8", problem__batch=1, algorithm__step=0.01)))
    single, double = (Forecast(setup, precision=each).steady() for each in (np.float32, float))
    assert 0 < abs(db(single.msd) - db(double.msd)) < 1e-3


@pytest.mark.parametrize("precision", [float, np.float32])
def test_rounding_does_not_grow_from_term_to_term(precision):
    """An odd period turns the sign of a covariance's unsymmetric part, which only rounding
    makes."""
    keys = {"problem__batch": 1, "algorithm__step": 0.1, "mixing__rule": "metropolis"}
    setup = build(load(scenario("path:3", **keys)), foresee=False)
    moments = Forecast(setup, precision=precision)._moments(setup.step)
    added = moments.driven_by(np.broadcast_to(np.eye(4), moments.noise_shape)).spread
    sizes = []
    for _ in range(25):
        added, errors, _ = moments.feedback(added)
        sizes.append(errors.sum())
    assert sizes[-1] / sizes[-2] == pytest.approx(sizes[10] / sizes[9], rel=0.01)
    assert sizes[-1] < sizes[-2]
