"""Run folders: what they hold, and that nothing is lost."""

import errno
import os
import shutil
import signal
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from engines.test_conformance import assert_same_bits, stormy
from helpers import (
    PATIENCE,
    children,
    cli,
    have_ended,
    posix,
    process,
    rounds_in,
    rows,
    run,
    save,
    scenario,
    shards,
    summary,
    wait_until,
)

import agentsim
from agentsim.runs import recorders
from agentsim.storage.checkpoint import StoredCheckpoint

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


@pytest.mark.parametrize(
    ("name", "policy", "engines"),
    [
        ("aug-dgm", "running-sum", ("asyncio", "asyncio", "zmq")),
        ("diging", "stale", ("zmq", "asyncio", "asyncio")),
        ("next", "retransmit", ("asyncio",) * 3),
    ],
)
def test_a_run_extended_in_pieces_is_the_unbroken_run(name, policy, engines):
    whole = agentsim.run(stormy(name, policy, network__trace=True), out="whole")
    workers = [2 if engine == "zmq" else None for engine in engines]
    agentsim.run(
        stormy(name, policy, 17, network__trace=True),
        out=OUT,
        engine=engines[0],
        workers=workers[0],
    )
    agentsim.resume(OUT, rounds=33, engine=engines[1], workers=workers[1])
    assert_same_bits(whole, agentsim.resume(OUT, rounds=50, engine=engines[2], workers=workers[2]))
    for file in ("metrics.csv", "trace.csv", "links.csv", "scenario.toml"):
        assert (OUT / file).read_bytes() == (whole.folder / file).read_bytes()


def test_the_batch_engine_resumes_too():
    run(rounds=11, faults=[{"kind": "burst"}], engine="batch", out=OUT)
    assert_same_bits(
        agentsim.resume(OUT, rounds=30), run(faults=[{"kind": "burst"}], engine="batch")
    )


@posix
@pytest.mark.parametrize(
    ("blow", "engine"),
    [("SIGINT", "asyncio"), ("SIGTERM", "zmq"), ("SIGKILL", "asyncio"), ("SIGKILL", "zmq")],
)
def test_resuming_after_a_signal_gives_the_same_bits(blow, engine):
    path = save(stormy(rounds=10**6), Path("s.toml"))
    workers = ["--workers", 2] * (engine == "zmq")
    with process("run", path, "--out", OUT, "--engine", engine, *workers) as running:
        wait_until(lambda: rounds_in(OUT) > 40)
        assert "in use" in cli("resume", OUT).stderr
        if blow == "SIGKILL":
            wait_until(
                lambda: (
                    (saved := StoredCheckpoint.read(OUT).content["coordinator"]["round"])
                    and rounds_in(OUT) > saved
                )
            )
        peers = children(running.pid)
        running.send_signal(getattr(signal, blow))
        _, errors = running.communicate(timeout=PATIENCE)
    assert wait_until(lambda: have_ended(peers)) and "Traceback" not in errors
    if blow != "SIGKILL":
        assert running.returncode == 130 and "agentsim resume" in errors
        assert summary(OUT)["status"] == "interrupted" and summary(OUT)["rounds"] == rounds_in(OUT)
    total = rounds_in(OUT) + 20
    resumed = agentsim.resume(OUT, rounds=total, workers=2 if workers else None)
    assert_same_bits(resumed, agentsim.run(path, {"rounds": total}))


def test_a_changed_input_is_noticed():
    Path("g.txt").write_text("0 1\n1 2\n")
    run("g.txt", out=OUT)
    Path("g.txt").write_text("0 1\n0 2\n")
    with pytest.raises(agentsim.InputError, match=r"file of topology\.graph has changed"):
        agentsim.resume(OUT, rounds=60)
    Path("g.txt").write_text("0 1\n1 2\n")
    stored = OUT / "scenario.toml"
    stored.write_text(stored.read_text().replace("step = 0.02", "step = 0.03"))
    with pytest.raises(agentsim.InputError, match=r"algorithm\.step was 0\.02"):
        agentsim.resume(OUT, rounds=60)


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


def test_a_failed_run_goes_on_with_more_tries():
    keys = {"faults": [{"kind": "drop", "rate": 0.5}], "algorithm__on_loss": "retransmit"}
    with pytest.raises(agentsim.RunError, match=r"Raise network\.max_tries"):
        run(out=OUT, network__max_tries=5, **keys)
    stored = OUT / "scenario.toml"
    stored.write_text(stored.read_text().replace("max_tries = 5", "max_tries = 50"))
    assert_same_bits(agentsim.resume(OUT), run(**keys))
