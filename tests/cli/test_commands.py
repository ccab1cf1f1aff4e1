import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, run, save, scenario

import agentsim

pytestmark = pytest.mark.usefixtures("no_report")


def test_overrides_reach_faults_by_kind_and_position():
    path = save(scenario(faults=[{"kind": "drop"}]), Path("s.toml"))
    sets = ("--set", "faults.0.rate=30%", "--set", "faults.delay.time=1s", "--set", "seed=3")
    printed = json.loads(cli("run", path, *sets, "--json").stdout)
    same = run(faults=[{"kind": "drop", "rate": 0.3}, {"kind": "delay", "time": "1s"}], seed=3)
    assert (printed["msd_db"], printed["virtual_seconds"]) == (
        same.msd_db,
        same.summary["virtual_seconds"],
    )


def test_records_can_be_json_and_results_stay_apart():
    done = cli("run", "--set", "rounds=3", "--set", "algorithm.step=0.01", "--log", "json")
    assert json.loads(done.stderr.splitlines()[0])["event"].startswith("Mixing rule")
    assert done.stdout.startswith("status") and len(list(Path("runs").iterdir())) == 1


def test_exit_statuses():
    diverged = cli("run", save(scenario(algorithm__step=5.0), Path("a.toml")), "--out", "a")
    assert diverged.exit_code == 3 and "Try" in diverged.stderr
    assert agentsim.load("a").status == "diverged"
    dead = scenario(faults=[{"kind": "outage", "rounds": [9]}], algorithm__on_loss="retransmit")
    failed = cli("run", save(dead, Path("b.toml")), "--out", "b")
    assert failed.exit_code == 1 and "is dead" in failed.stderr
    assert np.array_equal(agentsim.load("b").models, run(rounds=8).models)
