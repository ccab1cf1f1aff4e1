"""A run that is stopped and taken up again is the unbroken run."""

import signal
from pathlib import Path

import pytest
from helpers import (
    PATIENCE,
    children,
    cli,
    have_ended,
    posix,
    process,
    rounds_in,
    run,
    save,
    summary,
    wait_until,
)
from storm import assert_same_bits, stormy

import agentsim
from agentsim.storage.checkpoint import StoredCheckpoint

pytestmark = pytest.mark.usefixtures("no_report")
OUT = Path("out")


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


@pytest.mark.slow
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


def test_a_failed_run_goes_on_with_more_tries():
    keys = {"faults": [{"kind": "drop", "rate": 0.5}], "algorithm__on_loss": "retransmit"}
    with pytest.raises(agentsim.RunError, match=r"Raise network\.max_tries"):
        run(out=OUT, network__max_tries=5, **keys)
    stored = OUT / "scenario.toml"
    stored.write_text(stored.read_text().replace("max_tries = 5", "max_tries = 50"))
    assert_same_bits(agentsim.resume(OUT), run(**keys))
