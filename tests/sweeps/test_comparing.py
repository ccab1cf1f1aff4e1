"""Named settings, tuning, and figures of results."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, rows, run, save, scenario

import agentsim
from agentsim.reports import plots
from agentsim.reports.style import style

STEPS = [0.01, 0.1, 0.3, 5.0]
NAMED = {"Tracking": {}, "$NIDS$": {"algorithm.name": "nids"}}


def labels(axes):
    return [line.get_label() for line in axes.lines if not line.get_label().startswith("_")]


@pytest.mark.slow
def test_each_setting_gets_the_value_that_was_best_on_other_trials(caplog):
    own = {"algorithm.name": "admm", "tune": {"algorithm.options.penalty": [0.001, 0.01]}}
    keys = {"trials": 2, "tune_trials": 2, "workers": 1, "target_db": -60, "out": "out"}
    named = NAMED | {"ADMM": own, "fixed": {"algorithm.step": 0.05}}
    study = agentsim.sweep(
        scenario(rounds=200), settings=named, tune={"algorithm.step": STEPS}, **keys
    )

    def rounds(step, name):
        given = {"rounds": 200, "algorithm__step": step, "algorithm__name": name, "stop_at_db": -60}
        ended = [run(trial=10**6 + t, **given) for t in range(2)]
        return sum(r.summary["rounds"] if r.msd_db <= -60 else np.inf for r in ended)

    best = [min(STEPS, key=lambda step: rounds(step, name)) for name in ("aug-dgm", "nids")]
    assert [row["step"] for row in study.settings] == [*best, None, 0.05]
    assert study.tuned[2:] == [{"algorithm.options.penalty": 0.01}, {}]
    assert "penalty for ADMM is the largest that was tried" in caplog.text
    assert {row["trial"] for row in study.rows} == {0, 1}
    assert {row["trial"] for row in agentsim.load("out/tuning").rows} == {10**6, 10**6 + 1}
    assert agentsim.load("out").tuned == study.tuned
    assert [row["name"] for row in rows("out/summary.csv")] == list(named)


def test_names_and_tuning_from_the_command_line():
    path = save(scenario(rounds=60), Path("s.toml"))
    named = ["--setting", "Ours:", "--setting", "NIDS: algorithm.name=nids; problem.l2=0.1"]
    done = cli(
        "sweep",
        path,
        *named,
        "--tune",
        "algorithm.step=0.001,0.2,9",
        "--trials",
        1,
        "--workers",
        1,
        "--tune-for",
        "error",
    )
    assert [line.split()[:2] for line in done.stdout.splitlines()[1:3]] == [
        ["Ours", "0.2"],
        ["NIDS", "0.2"],
    ]
    assert cli("sweep", path, "--setting", "algorithm.name=nids").exit_code == 2


def test_two_keys_get_panels_and_colours_and_categories_are_not_joined():
    study = agentsim.sweep(
        scenario(), {"faults.drop.rate": [0, 0.1, 0.2]}, settings=NAMED, trials=2, workers=1
    )
    figure = study.plot(x="bytes")
    assert [axes.get_title() for axes in figure.axes] == [
        f"messages lost: {r}%" for r in (0, 10, 20)
    ]
    assert [name.replace("\\$", "$") for name in labels(figure.axes[2])] == list(NAMED)
    last = figure.axes[0].lines[0].get_xydata()[-1]
    assert last == pytest.approx([run().summary["bytes_sent"] / 1e6, study.curves[0]["msd_db"][-1]])
    assert len(study.plot(panels="name").axes) == 2
    assert {line.get_linestyle() for line in study.plot(x="name").axes[0].lines} == {"None"}
    assert "-" in {line.get_linestyle() for line in study.plot(x="faults.drop.rate").axes[0].lines}
    with style():
        mine, (axes,) = plots.figure()
    assert study.plot(x="gradients", ax=axes) is mine and len(labels(axes)) == 6
    assert axes.lines[0].get_xdata()[-1] == 31
    assert "$NIDS$" in study._repr_html_() and figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(agentsim.InputError, match="Did you mean 'bytes'"):
        study.plot(x="byte")


def test_a_curve_that_is_still_falling_is_not_called_steady():
    tables = scenario(rounds=600, algorithm__name="dgd")
    study = agentsim.sweep(tables, {"algorithm.step": [0.0001, 0.002, 0.1]}, trials=2, workers=1)
    assert [row["settled"] for row in study.settings] == [False, False, True]
    page = study._repr_html_()
    assert page.count("still falling") == 2 and "steady" not in page


def test_a_result_plots_its_error_and_its_columns_without_rounding_noise():
    result = agentsim.run(
        scenario("hypercube:8", 60), observe=lambda view: {"x": view.models[0, 0]}
    )
    (axes,) = result.plot().axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 10 * np.log10(result.metrics["msd"]))
    assert axes.get_ylim()[0] > -90 and "tracking error, squared" not in labels(axes)
    assert result.plot("x", x="bytes", ax=axes) is axes.figure
    assert np.array_equal(axes.lines[-1].get_ydata(), result.metrics["x"])
    assert "least-squares on synthetic data, 96 rows" in result._repr_html_()


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
def test_a_trial_that_fails_in_its_first_round_has_a_row(engine):
    keys = {"problem.optimum": "unknown", "algorithm.on_loss": "retransmit", "rounds": 5}
    keys["faults"] = [{"kind": "drop", "rate": 1}]
    (row,) = agentsim.sweep(scenario(), overrides=keys, trials=1, workers=1, engine=engine).rows
    assert (row["status"], row["rounds_run"]) == ("failed", 0)
