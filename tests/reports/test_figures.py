"""What a figure must show to be fit for a paper."""

import itertools

import matplotlib
import numpy as np
import pytest
from helpers import cli, run, scenario
from scipy import stats

import agentsim
from agentsim.reports import graph_plot, stress_text
from agentsim.storage.sweep_data import _interval

LOSS = "faults.drop.rate"


@pytest.fixture(scope="module")
def study():
    """Under loss, `self` never reaches the target."""
    vary = {"algorithm.on_loss": ["running-sum", "self"], LOSS: [0.0, 0.3]}
    tables = scenario(rounds=200, algorithm__step=0.2)
    return agentsim.sweep(tables, vary, trials=7, workers=1, target_db=-60)


def words(figure):
    figure.savefig("figure.png", dpi=20)
    return {text.get_text() for text in figure.findobj(matplotlib.text.Text)}


def test_lines_differ_without_colour_and_have_words():
    names = ["aug-dgm", "diging", "next", "dgd", "extra", "nids", "led"]
    figure = agentsim.sweep(scenario(), {"algorithm.name": names}, trials=2, workers=1).plot()
    assert len({str(line._unscaled_dash_pattern) for line in figure.axes[0].lines}) == len(names)
    assert {"method", "Aug-DGM", "DIGing", "mean square deviation (dB)"} <= words(figure)


def test_panels_have_words_and_bands_can_be_turned_off(study):
    assert {"loss policy", "messages lost: 30%"} <= words(study.plot())
    assert study.plot().axes[0].collections and not study.plot(bands=False).axes[0].collections


def test_never_reached_lies_outside_the_scale_and_costs_have_intervals(study):
    (axes,) = study.plot("rounds_to_target", x=LOSS).axes
    (strip,) = axes.child_axes
    assert [line.get_xdata()[0] for line in strip.lines] == [0.3]
    assert strip.get_position().y0 > axes.get_position().y1
    assert strip.get_yticklabels()[0].get_text().split() == ["never", "reached"]
    rounds = study.table["rounds_to_target"][:7]
    assert axes.collections[0].get_segments()[0][:, 1].tolist() == [rounds.min(), rounds.max()]


@pytest.mark.parametrize("trials", [6, 9, 20, 101])
def test_the_medians_interval_is_scipys(trials):
    costs = np.random.default_rng(trials).exponential(size=trials)
    expected = stats.quantile_test(costs).confidence_interval(0.95)
    assert _interval([{"cost": each} for each in costs], "cost") == tuple(expected)


def test_any_column_on_any_scale(study):
    result = run(faults=[{"kind": "drop"}])
    values = result.metrics["tracking_error"]
    kept = values > 1e-20
    (line,) = result.plot("tracking_error", scale="db").axes[0].lines
    assert np.allclose(line.get_ydata()[kept], 10 * np.log10(values[kept]))
    axes = study.plot(scale="log").axes[0]
    assert axes.get_yscale() == "log"
    assert np.allclose(axes.lines[0].get_ydata(), 10 ** (study.curves[0]["msd_db"] / 10), atol=0)
    assert "gaps: values that are not positive" in words(result.plot("dropped", scale="log"))
    with pytest.raises(agentsim.InputError, match="scale"):
        result.plot(scale="ln")


class MoreAndMore:
    def start(self, model, grad, step):
        return agentsim.Plain(model)

    async def update(self, state, mix, grad, step, agent):
        model = state.model - step * grad(state.model)
        for _ in range(min(agent.round, 5)):
            model = await mix(model)
        return agentsim.Plain(model)


def test_exchanges_are_those_that_were_made():
    expected = list(itertools.accumulate([1, 2, 3, 4, 5, 5]))
    tables = scenario(rounds=6, algorithm__name=MoreAndMore())
    result, study = agentsim.run(tables), agentsim.sweep(tables, trials=1, workers=1)
    for each in (result, study):
        assert each.plot(x="exchanges").axes[0].lines[0].get_xdata().tolist() == expected
        assert (
            each.plot(x="bits").axes[0].lines[0].get_xdata()[-1] == 8 * result.summary["bytes_sent"]
        )


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
def test_agents_that_sleep_make_no_exchange(engine):
    result = run(faults=[{"kind": "sleep", "rate": 0.3}], engine=engine)
    assert (
        result.metrics["total_exchanges"][-1] == 2 * (4 * 30 - sum(result.summary["sat_out"])) / 4
    )


def test_curves_go_on_or_say_why_they_stop():
    result = run("ring:8", 600, [{"kind": "drop"}], algorithm__step="auto")
    assert all(np.isfinite(line.get_ydata()).all() for line in result.plot().axes[0].lines)
    tables = scenario(rounds=300, stop_at_db=-60)
    study = agentsim.sweep(tables, {"algorithm.step": [0.01, 0.2]}, trials=2, workers=1)
    assert "stopped at its goal" in words(study.plot())


def test_paper_gives_a_columns_width_and_fonts(study):
    figure = study.plot(paper="column")
    assert figure.get_figwidth() == 3.5 and study.plot(paper=5).get_figwidth() == 5
    assert figure.axes[0].yaxis.label.get_fontsize() == 8
    assert figure.axes[0].yaxis.label.get_fontfamily()[0] == "STIXGeneral"
    assert "is no width" in cli("report", run(out="a").folder, "--paper", "wide").stderr


def test_the_users_style_and_mathematics_are_respected(study):
    own = {"font.size": 17, "axes.prop_cycle": matplotlib.cycler(color=["red", "green"])}
    with matplotlib.rc_context(own | {"figure.figsize": (4, 3)}):
        figure = study.plot()
    axes = figure.axes[0]
    assert axes.xaxis.label.get_fontsize() == 17 and figure.get_figwidth() == 4
    assert [line.get_color() for line in axes.lines] == ["red", "green"]
    assert axes.spines["top"].get_visible() and axes.xaxis.label.get_parse_math()


def test_a_sweeps_report_says_what_it_ran():
    tables = scenario("star:5", faults=[{"kind": "delay", "time": "7ms"}])
    agentsim.sweep(tables, {LOSS: [0.25]}, trials=1, workers=1, out="s")
    page = agentsim.report("s").read_text()
    for fact in ("star:5: 5 agents", "least-squares", "time 7ms", "drop (rate 0.25)"):
        assert fact in page


def test_a_report_lays_out_a_family_as_the_live_view_does(monkeypatch):
    positions, drawn = graph_plot.positions, []
    monkeypatch.setattr(graph_plot, "positions", lambda g: drawn.append(positions(g)) or drawn[-1])
    run("star:5", 2, out="a")
    assert np.allclose(drawn[0], [[0, 0], [0, 1], [1, 0], [0, -1], [-1, 0]])


def test_a_fault_that_never_ran_alone_is_not_blamed():
    tables = scenario(algorithm__on_loss="self", algorithm__step=0.2)
    result = agentsim.stress(tables, schedules=6, kinds=["drop", "duplicate", "corrupt"], workers=1)
    rows = {row[0]: row for row in stress_text.table(result)[1]}
    assert rows["duplicate"][1].startswith(("0 of", "never")) and rows["duplicate"][2][0] != "0"
    for row in result["by_kind"]:
        assert (rows[row["kind"]][1] == "never ran alone") == (row["alone"] == 0)
