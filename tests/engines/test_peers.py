"""Real processes that die, freeze and return, and strangers on loopback."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
import zmq
from helpers import (
    PATIENCE,
    children,
    cli,
    decibels,
    free_port,
    have_ended,
    least_squares,
    posix,
    process,
    rounds_in,
    run,
    said,
    save,
    scenario,
    shards,
    text,
    wait_until,
)
from hosts import OUT, coordinator, more_rounds
from hypothesis import given, settings
from hypothesis import strategies as st

import agentsim
from agentsim.agents.host import Host
from agentsim.assembly.build import build
from agentsim.coordinator import briefing
from agentsim.engines.zmq.mesh import Mesh
from agentsim.engines.zmq.messages import Hello, control_message, read_control
from agentsim.engines.zmq.peer import Peer
from agentsim.engines.zmq.security import Key, write_key
from agentsim.network.codec import encode
from agentsim.scenario.load import load

pytestmark = [posix, pytest.mark.usefixtures("no_report")]


@pytest.mark.slow
@pytest.mark.parametrize(("blow", "clock"), [("SIGKILL", "wall"), ("SIGSTOP", "virtual")])
def test_survivors_converge_and_a_peer_rejoins(blow, clock):
    (features, targets), address = shards(6), f"127.0.0.1:{free_port()}"
    keys = {"problem__data": (features, targets), "network__heartbeat_timeout": "1500ms"}
    keys |= {"algorithm__step": 0.15, "network__clock": clock}
    tables = scenario("complete:6", 10**6, [{"kind": "drop"}], **keys)
    with ExitStack() as stack:
        peers = [stack.enter_context(process("peer", address)) for _ in range(3)]
        finish = stack.enter_context(coordinator(tables, 3, address))
        more_rounds(20)
        peers[0].send_signal(getattr(signal, blow))
        wait_until(lambda: "left" in text(OUT / "events.jsonl"))
        more_rounds(250)
        peers[0] = stack.enter_context(process("peer", address))
        wait_until(lambda: "back without state" in text(OUT / "events.jsonl"))
        more_rounds(250)
        result = finish(early=True)
        assert [peer.wait(PATIENCE) for peer in peers] == [130, 130, 130]
    alone = result.metrics["msd"][result.metrics["agents"] == 4]
    assert alone[0] > 1e-4 and alone[-1] < 1e-12 and "is lost" in said(result)
    assert decibels(result.models, least_squares(features, targets)) < -120
    if clock == "wall":
        assert np.array_equal(agentsim.replay(OUT).metrics["msd"], result.metrics["msd"])


def test_no_peer_outlives_a_killed_coordinator():
    path = save(scenario(rounds=10**6), Path("s.toml"))
    with process("run", path, "--engine", "zmq", "--workers", 2, "--out", OUT) as leader:
        more_rounds(5)
        peers = children(leader.pid)
        leader.kill()
        assert len(peers) == 2 and wait_until(lambda: have_ended(peers))
        assert "coordinator" in leader.communicate(timeout=PATIENCE)[1]


def test_a_leftover_peer_is_told_so_and_cannot_enter_the_next_run():
    address = f"127.0.0.1:{free_port()}"
    path = save(scenario(rounds=10**6, network__heartbeat_timeout="60s"), Path("s.toml"))
    with process("peer", address) as leftover:
        with process("coordinator", path, "--listen", address, "--peers", 1, "--out", "old"):
            wait_until(lambda: rounds_in(Path("old")))
        with coordinator(scenario(), 1, address) as finish:
            assert "another run" in leftover.communicate(timeout=PATIENCE)[1]
            Peer(address, print).serve()
            assert leftover.returncode == 1 and np.array_equal(finish().models, run().models)


def test_two_runs_at_once():
    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda seed: run(engine="zmq", workers=2, seed=seed), (1, 2)))
    assert all(np.array_equal(r.models, run(seed=s).models) for s, r in enumerate(found, 1))
    assert not [child for child in children(os.getpid()) if "zmq.children" in str(child.cmdline())]


def test_256_agents_under_1024_descriptors():
    code = (
        "import resource, agentsim; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024));"
        f"print(agentsim.run({scenario('hypercube:256', 8)}, engine='zmq').msd_db)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], timeout=PATIENCE)
    assert float(printed) == run("hypercube:256", 8).msd_db


def test_a_peer_imports_nothing_heavy():
    code = "import sys, agentsim.cli.main, agentsim.engines.zmq.children; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE)
    assert not {"scipy", "networkx", "matplotlib", "pydantic"} & set(loaded.split())


def test_the_help_imports_next_to_nothing():
    code = "import sys, agentsim.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE)
    assert not {"numpy", "asyncio"} & set(loaded.split())


def test_both_sides_give_up_after_the_stated_time():
    address = f"127.0.0.1:{free_port()}"
    with (
        coordinator(scenario(), 2, address, wait=0.3) as finish,
        pytest.raises(agentsim.RunError, match=r"gave up after 0\.3 s.*agents 0-1, agents 2-3"),
    ):
        finish()
    with pytest.raises(agentsim.RunError, match="no answer from a coordinator"):
        Peer(address, print, wait=0.2).serve()


def test_beyond_loopback_needs_a_key():
    refused = cli("coordinator", "--listen", "0.0.0.0:1")
    assert refused.exit_code == 2 and "--insecure" in refused.stderr


def test_strangers_get_nothing_and_change_nothing():
    address, (good, bad) = f"127.0.0.1:{free_port()}", map(Path, ("good.key", "bad.key"))
    assert cli("key", good).exit_code == 0 and good.stat().st_mode & 0o077 == 0
    assert cli("key", good).exit_code == 2
    write_key(bad)
    with coordinator(scenario(), 2, address, Key(good)) as finish, zmq.Context() as context:
        wait_until(lambda: (OUT / "checkpoint.msgpack").exists())
        for key in (None, Key(bad)):
            with pytest.raises(agentsim.RunError, match="no answer"):
                Peer(address, print, key, wait=0.5).serve()
        # CURVE alone would let in anyone who knows the server's public key.
        with context.socket(zmq.DEALER) as guest:
            Key(good).call(guest)
            guest.curve_publickey, guest.curve_secretkey = zmq.curve_keypair()
            guest.linger = 0
            guest.connect(f"tcp://{address}")
            guest.send(control_message("hello", Hello("guest", 1, None, None)))
            assert not guest.poll(500)
        peers = [threading.Thread(target=Peer(address, print, Key(good)).serve) for _ in range(2)]
        for peer in peers:
            peer.start()
        assert np.array_equal(finish().models, run().models)
        for peer in peers:
            peer.join(PATIENCE)
    secret = good.read_text().strip()
    for path in OUT.iterdir():
        assert (
            secret.encode() not in path.read_bytes()
            and bytes.fromhex(secret) not in path.read_bytes()
        )


def test_junk_on_both_ports_is_counted_and_the_run_goes_on():
    address, port = f"127.0.0.1:{free_port()}", free_port()
    junk = [b"", b"\xc1", os.urandom(200), msgpack.packb([b"other run", []]), bytes(10**5)]
    with coordinator(scenario(), 2, address) as finish, zmq.Context() as context:
        first = threading.Thread(target=Peer(address, print, port=port).serve)
        first.start()
        for kind, place in ((zmq.DEALER, address), (zmq.PUSH, f"127.0.0.1:{port}")):
            with zmq.Context() as own, own.socket(kind) as stranger:
                stranger.linger = PATIENCE * 1000
                stranger.connect(f"tcp://{place}")
                for message in junk:
                    stranger.send(message)
        with context.socket(zmq.DEALER) as newer:
            newer.rcvtimeo = PATIENCE * 1000
            newer.connect(f"tcp://{address}")
            newer.send(msgpack.packb([99, "hello", {}]))
            assert "another release" in read_control(newer.recv())[1]
        Peer(address, print).serve()
        result = finish()
        first.join(PATIENCE)
    assert result.summary["messages"]["refused"] == 2 * len(junk) + 1
    assert np.array_equal(result.models, run().models)


def idle_mesh():
    setup = build(load(scenario("path:2")), foresee=False)
    host = Host(briefing.config(setup), briefing.agent_data(setup, range(1)), {})
    mesh = Mesh(None, host, SimpleNamespace(run=b"run", seat=0, seats=[0, 1], timeout=1, links=1))
    mesh.open_round(5)
    return mesh


def bundle(sender=1, round=5, exchange=0, values=(1.0, 2.0, 3.0, 4.0), receiver=0, version=None):
    frame = encode(sender, round, exchange, np.array(values).tobytes())
    frame = msgpack.packb([version, *msgpack.unpackb(frame)[1:]]) if version else frame
    return msgpack.packb([b"run", [[receiver, frame]]])


@pytest.mark.parametrize(
    "flaw",
    [
        *({"values": v} for v in ([1.0] * 3, [1.0] * 999, [1, 2, 3, np.nan], [np.inf, 2, 3, 4])),
        *({"sender": 0}, {"sender": 2}, {"round": 6}, {"exchange": 2}, {"receiver": 1}),
        {"version": 2},
    ],
)
def test_a_flawed_frame_is_refused(flaw):
    mesh = idle_mesh()
    mesh.accept(bundle(**flaw))
    assert mesh.host.tally.refused == 1 and not mesh.heard_from([0, 1, 2])
    mesh.accept(bundle())
    assert mesh.host.tally.refused == 1 and len(mesh.heard_from([1])) == 1


atoms = st.none() | st.booleans() | st.integers(-9, 2**40) | st.floats() | st.binary(max_size=40)
anything = st.recursive(atoms | st.text(max_size=5), lambda inner: st.lists(inner, max_size=6))


@given(anything, st.booleans())
@settings(max_examples=200)
def test_no_message_can_raise_or_get_in(value, with_the_run_id):
    mesh = idle_mesh()
    mesh.accept(msgpack.packb([b"run", value] if with_the_run_id else value))
    assert not mesh.heard_from([0, 1]) and isinstance(read_control(msgpack.packb(value))[0], str)
