"""The two promises: programs written against a release work, and what it stored opens whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import rows, summary
from record import outcome
from surface import surface

import agentsim

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
RUNS = [path.parent for r in RELEASES for path in sorted(r.glob("folders/*/summary.json"))]
FIRST = RELEASES[0] / "folders"


def references():
    for release in RELEASES:
        common, *cases = map(json.loads, (release / "results.jsonl").read_text().splitlines())
        yield from (pytest.param(common, c, id=f"{release.name}: {c['name']}") for c in cases)


def test_nothing_released_has_gone():
    promised = {line for r in RELEASES for line in (r / "surface.txt").read_text().splitlines()}
    assert sorted(promised - set(surface())) == []


@pytest.mark.parametrize(("common", "case"), list(references()))
def test_a_scenario_keeps_its_numbers(common, case):
    for name, content in common["files"].items():
        Path(name).write_text(content)
    found, gave = outcome(common["base"] | case["keys"]), case["gave"]
    assert (found["status"], found["bytes_sent"]) == (gave["status"], gave["bytes_sent"])
    assert gave["messages"].items() <= found["messages"].items()
    for name in ("models", "optimum", "virtual_seconds"):
        np.testing.assert_allclose(found[name], gave[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.fixture(params=RUNS, ids=lambda path: f"{path.parents[1].name}: {path.name}")
def stored(request):
    return Path(shutil.copytree(request.param, "stored"))


@pytest.mark.slow
def test_a_stored_run_loads_whole_and_is_reported_on(stored):
    result, table = agentsim.load(stored), rows(stored / "metrics.csv")
    assert summary(stored).items() <= result.summary.items()
    for name in table[0]:
        assert result.metrics[name].tolist() == [float(row[name]) for row in table]
    assert result.links["sent"].sum() == result.summary["messages"]["sent"]
    assert np.array_equal(result.models, np.load(stored / "state.npz")["models"])
    assert f"after {len(table)} rounds" in agentsim.report(stored).read_text()


@pytest.mark.usefixtures("no_report")
def test_a_stored_run_replays(stored):
    if stored.joinpath("given-data.npz").exists():
        again = agentsim.replay(stored)
    else:  # drawn data round differently on another processor, and a replay insists on bits
        again = agentsim.run(stored)
    before = agentsim.load(stored)
    np.testing.assert_allclose(again.metrics["msd"], before.metrics["msd"], rtol=1e-9, atol=1e-20)
    assert before.summary["messages"].items() <= again.summary["messages"].items()


@pytest.mark.usefixtures("no_report")
def test_a_stored_run_goes_on_as_if_unbroken(stored):
    before = agentsim.load(stored)
    rounds, engine = before.summary["rounds"], before.summary["engine"]
    longer = agentsim.resume(stored, rounds=rounds + 20)
    assert longer.metrics["msd"][:rounds].tolist() == before.metrics["msd"].tolist()
    on_the_wall = before.summary["clock"] == "wall"
    whole = agentsim.replay(stored) if on_the_wall else agentsim.run(stored, engine=engine)
    np.testing.assert_allclose(longer.models, whole.models, rtol=0, atol=1e-12)
    for key in ("messages", "bytes_sent", "rounds"):
        assert longer.summary[key] == whole.summary[key]
    assert longer.summary["virtual_seconds"] == pytest.approx(whole.summary["virtual_seconds"])
    assert all(np.array_equal(longer.links[name], whole.links[name]) for name in whole.links)


def test_a_stored_sweep_loads_is_reported_on_and_takes_more_trials():
    folder = Path(shutil.copytree(FIRST / "sweep", "sweep"))
    stored = [float(row["steady_msd_db"]) for row in rows(folder / "results.csv")]
    assert agentsim.load(folder).table["steady_msd_db"].tolist() == stored
    assert "2 settings, each with the same 2 trials" in agentsim.report(folder).read_text()
    more = agentsim.sweep(
        {"rounds": 20}, {"faults.drop.rate": [0, 0.2]}, trials=3, workers=1, out=folder
    )
    assert more.table["steady_msd_db"].reshape(2, 3)[:, :2].ravel().tolist() == stored


def test_a_stored_sequence_loads():
    sequence = agentsim.load_sequence(FIRST / "sequence.npz")
    assert np.array_equal(sequence.matrices, np.load(FIRST / "sequence.npz")["matrices"])
    assert sequence.epsilon < 1e-12


def test_newer_formats_are_refused_by_name():
    shutil.copytree(FIRST, "new")
    for name in ("virtual-clock/summary.json", "sweep/sweep.json"):
        path = Path("new", name)
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 7}))
        with pytest.raises(agentsim.InputError, match=f"{path.name} has format 7"):
            agentsim.load(path.parent)
    np.savez("new.npz", format=7)
    with pytest.raises(agentsim.InputError, match="has format 7"):
        agentsim.load_sequence("new.npz")
