import errno
import os
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import (
    rounds_in,
    rows,
    run,
    save,
    scenario,
    shards,
    summary,
)
from storm import assert_same_bits, stormy

import agentsim
from agentsim.runs import recorders

pytestmark = pytest.mark.usefixtures("no_report")


OUT = Path("out")


def test_the_folder_has_what_the_result_has():
    result = run(faults=[{"kind": "drop"}], out=OUT)
    table = rows(OUT / "metrics.csv")
    assert list(table[0])[:5] == ["round", "time", "msd", "centroid_error", "consensus_error"]
    assert [float(row["msd"]) for row in table] == result.metrics["msd"].tolist()
    assert summary(OUT) == result.summary
    assert_same_bits(agentsim.load(OUT), run(faults=[{"kind": "drop"}]))


@pytest.mark.parametrize("name", ["aug-dgm", "dgd"])
def test_the_stored_scenario_runs_again_even_with_pythons_objects(name):
    keys = {"problem__data": shards(5), "mixing__file": agentsim.design("star:5", "metropolis")}
    first = run(nx.star_graph(4), out=OUT, algorithm__step="auto", algorithm__name=name, **keys)
    shutil.move(OUT, "moved")
    assert_same_bits(agentsim.load("moved"), agentsim.run("moved/scenario.toml"))
    again = agentsim.run("moved/scenario.toml", out="moved", overwrite=True)
    assert np.array_equal(again.models, first.models) and agentsim.replay("moved").status == "done"


def test_nothing_is_overwritten_unasked():
    run(out=OUT)
    (OUT / "notes.txt").write_text("mine")
    before = (OUT / "state.npz").read_bytes()
    with pytest.raises(agentsim.InputError, match="--overwrite"):
        run(out=OUT, seed=1)
    assert (OUT / "state.npz").read_bytes() == before
    agentsim.run(scenario(seed=1), out=OUT, overwrite=True)
    assert (OUT / "state.npz").read_bytes() != before and (OUT / "notes.txt").exists()
    with pytest.raises(agentsim.InputError, match=r"scenario\.toml would be lost"):
        agentsim.run(save(scenario(), Path("scenario.toml")), out=".", overwrite=True)


def test_a_full_disk_leaves_the_last_checkpoint_good(monkeypatch):
    def full(descriptor):
        if rounds_in(OUT) > 20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(recorders, "CHECKPOINT_EVERY", 0)
        patch.setattr(os, "fsync", full)
        with pytest.raises(agentsim.RunError, match=r"cannot write.*No space left"):
            agentsim.run(stormy(), out=OUT)
    assert not list(OUT.glob(".*"))
    assert_same_bits(agentsim.resume(OUT), agentsim.run(stormy()))


def test_a_hopeless_folder_is_refused_up_front(monkeypatch):
    Path("file").touch()
    with pytest.raises(agentsim.InputError, match="is a file"):
        run(out="file/out")
    usage = shutil.disk_usage(".")._replace(free=10**7)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(agentsim.RunError, match="has 10 MB free"):
        run(rounds=10**8, out=OUT)


@pytest.mark.parametrize(
    "name", ["checkpoint.msgpack", "summary.json", "sequence.npz", "metrics.csv"]
)
def test_a_damaged_file_is_named(name):
    run(out=OUT)
    (OUT / name).write_bytes((OUT / name).read_bytes()[:-40])
    with pytest.raises(agentsim.InputError, match=name):
        agentsim.resume(OUT, rounds=60)


def test_a_result_keeps_its_own_metrics():
    first, _ = (agentsim.run(scenario(seed=seed), out=OUT, overwrite=True) for seed in (0, 1))
    assert np.array_equal(first.metrics["msd"], run().metrics["msd"])
