"""Links that are slow, break or lead nowhere, and peers that are long at work."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from helpers import PATIENCE, free_port, posix, rows, run, said, scenario
from hosts import OUT, coordinator, peer_thread, relay

import agentsim
from agentsim.engines.zmq import lobby, mesh
from agentsim.engines.zmq.peer import Peer

pytestmark = [posix, pytest.mark.usefixtures("no_report")]
SIZE = 20_000
VECTOR = 8 * SIZE


def large(rounds, **keys):
    sizes = {"problem__features": SIZE, "problem__samples": 2, "algorithm__step": 1e-6}
    return scenario("path:2", rounds, **sizes, **keys)


@pytest.mark.slow
def test_a_message_may_take_longer_than_the_heartbeat():
    """A report takes 1.6 s here, and a snapshot 2.7 s."""
    port, tables = free_port(), large(1, network__heartbeat_timeout="1200ms")
    with coordinator(tables, 2, f"127.0.0.1:{port}") as finish, relay(port, 3e5) as (via, carried):
        peer_thread(via), peer_thread(via)
        result = finish()
    assert np.array_equal(result.models, agentsim.run(tables).models)
    assert sum(carried) < 1.05 * 2 * VECTOR * (2 + 3 + 5)  # data, a report and a snapshot


def test_metrics_every_spares_the_control_line():
    port = free_port()
    with (
        coordinator(large(40, metrics_every=20), 2, f"127.0.0.1:{port}") as finish,
        relay(port) as (via, carried),
    ):
        peer_thread(via), peer_thread(via)
        assert finish().metrics["round"].tolist() == [1, 20, 40]
    assert sum(carried) < 1.05 * 2 * VECTOR * (2 + 3 * 3 + 2 * 5)  # it allows for two snapshots


@pytest.mark.parametrize(
    ("rate", "cut_after", "bundles"), [(2e5, None, 4), (1e9, VECTOR * 1.5, 4.7)]
)
def test_a_bundle_is_sent_again_only_when_it_is_lost(monkeypatch, rate, cut_after, bundles):
    monkeypatch.setattr(mesh, "PROBE_AFTER", 0.1)
    address, port, tables = f"127.0.0.1:{free_port()}", free_port(), large(2)
    with coordinator(tables, 2, address) as finish, relay(port, rate, cut_after) as (via, carried):
        peer_thread(address), peer_thread(address, advertise=via, port=port)
        result = finish()
    assert np.array_equal(result.models, agentsim.run(tables).models)
    assert sum(carried) < 1.05 * bundles * VECTOR


def test_a_busy_peer_reads_heartbeats_behind_any_number_of_pings(monkeypatch):
    Path("slow.py").write_text("import time\ndef nap(packet): time.sleep(3 * packet.sender)")
    calls = lobby.Lobby._roll_call
    monkeypatch.setattr(lobby.Lobby, "_roll_call", lambda self: [calls(self) for _ in range(400)])
    faults, address = [{"kind": "slow.py:nap"}], f"127.0.0.1:{free_port()}"
    keys = {"network__heartbeat_timeout": "1s", "algorithm__name": "dgd"}
    monkeypatch.setattr("agentsim.engines.zmq.line._LONG_SILENCE", 1.0)
    with coordinator(scenario("path:2", 1, faults, **keys), 1, address) as finish:
        peer_thread(address)
        assert finish().status == "done"


def test_messages_to_an_unreachable_peer_are_missing_and_warned_of():
    address, wall = f"127.0.0.1:{free_port()}", {"network__clock": "wall"}
    with coordinator(
        scenario("path:2", 30, network__deadline="20ms", **wall), 2, address
    ) as finish:
        (
            peer_thread(address),
            peer_thread(address, advertise=f"127.0.0.1:{free_port()}", port=free_port()),
        )
        result = finish()
    cut, whole = sorted(rows(OUT / "links.csv"), key=lambda link: -int(link["missing"]))
    assert (cut["sent"], cut["delivered"], cut["missing"]) == ("60", "0", "60")
    assert int(whole["missing"]) < 10
    link = f"from {cut['sender']} to {cut['receiver']}. Check"
    assert f"so far {link}" in said(result) and link in result.summary["warnings"][-1]
    assert agentsim.replay(OUT).summary["messages"] == result.summary["messages"]


@pytest.mark.parametrize("engine", ["asyncio", "zmq"])
def test_injected_faults_leave_nothing_missing_on_the_wall_clock(engine):
    faults = [{"kind": "drop"}, {"kind": "duplicate", "rate": 0.3}]
    faults += [{"kind": "delay", "time": "1min", "agents": [0]}] * (engine == "asyncio")
    deadline = "2ms" if engine == "asyncio" else None
    result = run(faults=faults, engine=engine, network__clock="wall", network__deadline=deadline)
    links, messages = result.links, result.summary["messages"]
    fates = sum(links[name] for name in ("delivered", "dropped", "late"))
    assert np.array_equal(fates, links["sent"] + links["duplicated"]) and messages["missing"] == 0
    assert messages["delivered"] == links["delivered"].sum() > 0


def test_a_peer_says_what_keeps_it_from_the_coordinator():
    with relay(free_port()) as (via, _), pytest.raises(agentsim.RunError, match="a forwarder"):
        Peer(via, print, wait=0.5).serve()


def test_a_name_that_means_loopback_is_warned_of(monkeypatch):
    monkeypatch.setattr("socket.gethostbyname", lambda name: "127.0.0.1")
    port = free_port()
    monkeypatch.setattr("agentsim.engines.zmq.reception.require_key", lambda *_: None)
    with ExitStack() as stack:
        finish = stack.enter_context(coordinator(scenario(), 1, f"lab-pc:{port}"))
        peer_thread(f"127.0.0.1:{port}").join(PATIENCE)
        assert "lab-pc is 127.0.0.1, which no other machine can reach" in said(finish())
