"""Private sites as peers: what crosses the wire, who is let in, and going on after a stop."""

import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import PATIENCE, free_port, wait_until
from hosts import OUT, coordinator, more_rounds, relay

import agentsim
from agentsim.engines.signals import Stop
from agentsim.engines.zmq.peer import Peer
from agentsim.engines.zmq.reception import Listen
from agentsim.runs.resume import go_on
from tests.site_data import pooled_fit, tables, write_sites

pytestmark = pytest.mark.usefixtures("no_report")
COST = """
import numpy as np
import threading

class Cost:
    def loss(self, model, features, targets):
        return np.mean((features @ model - targets) ** 2) / 2

    def gradient(self, model, features, targets):
        with open("callers.txt", "a") as file:
            print(threading.current_thread().name, file=file)
        return features.T @ (features @ model - targets) / len(targets)
"""


def private(rounds=30, **problem):
    scenario = tables(3, private=True, **problem) | {"rounds": rounds}
    return scenario | {"network": {"heartbeat_timeout": "500ms"}}


@contextmanager
def site_threads():
    """Gives a function that starts a peer, and returns its future and its stop."""
    stops = []

    def start(address, agent, file=None, **options):
        stops.append(threading.Event())
        data = Path(file or f"sites/site{agent}.csv")
        peer = Peer(address, print, agent=str(agent), data=data, stop=stops[-1], **options)
        peer.wait = PATIENCE
        return pool.submit(peer.serve), stops[-1]

    with ThreadPoolExecutor(8, "site") as pool:
        try:
            yield start
        finally:
            for stop in stops:
                stop.set()


def address():
    return f"127.0.0.1:{free_port()}"


def test_a_rehearsal_has_the_bits_of_real_peers_and_the_coordinator_calls_no_cost():
    write_sites(3)
    Path("cost.py").write_text(COST)
    scenario, at = private(kind="cost.py:Cost", batch=5, holdout=0.2), address()
    with site_threads() as start:
        peers = [start(at, k)[0] for k in (2, 0, 1)]  # before the coordinator is up
        with coordinator(scenario, None, at) as finish:
            deployed = finish()
        assert [peer.result(PATIENCE).status for peer in peers] == ["done"] * 3
    assert all(name.startswith("site") for name in Path("callers.txt").read_text().split())
    assert "data =" not in (OUT / "scenario.toml").read_text()
    for engine in ("asyncio", "zmq"):
        rehearsed = agentsim.run(scenario, engine=engine, workers=2 if engine == "zmq" else None)
        assert np.array_equal(rehearsed.models, deployed.models)
        for key in ("rows", "loss", "test"):
            ours, theirs = ([s[key] for s in r.summary["sites"]] for r in (rehearsed, deployed))
            assert ours == theirs


def relayed_run(times):
    """All that crossed any link, and the rows."""
    rows, port, seen = write_sites(3, times), free_port(), bytearray()
    with ExitStack() as stack:
        at, _ = stack.enter_context(relay(port, seen=seen))
        ports = [free_port() for _ in range(3)]
        outer = [stack.enter_context(relay(each, seen=seen))[0] for each in ports]
        finish = stack.enter_context(
            coordinator(private(100) | {"stop_at_db": None}, None, f"127.0.0.1:{port}")
        )
        start = stack.enter_context(site_threads())
        for k in range(3):
            start(at, k, advertise=outer[k], port=ports[k])
        result = finish()
    assert len(seen) > result.summary["bytes_sent"] > 0
    stored = b"".join(path.read_bytes() for path in OUT.iterdir())
    OUT.rename(f"out-{times}")
    return bytes(seen), stored, rows, result


@pytest.mark.slow
def test_no_value_of_a_row_is_on_the_wire_and_more_rows_add_no_bytes():
    seen, stored, rows, result = relayed_run(1)
    standard = np.concatenate([result.transform(f"sites/site{k}.csv")[:, :-1] for k in range(3)])
    values = {row[name] for row in rows for name in ("dose", "age", "outcome")}
    for value in values | set(standard.ravel().tolist()):
        forms = [struct.pack(order + "d", value) for order in "<>"] + [repr(float(value)).encode()]
        assert not any(form in seen or form in stored for form in forms)
    assert result.models[0].tobytes() in seen  # so the search would have found them
    # Heartbeats and knocking vary a little. The new rows alone would add a tenth.
    assert len(relayed_run(10)[0]) < 1.03 * len(seen)


@pytest.mark.slow
def test_wrong_peers_are_refused_and_the_run_goes_on_with_right_ones(caplog):
    rows, at = write_sites(3), address()
    Path("odd.csv").write_text(Path("sites/site1.csv").read_text().replace("age", "years"))
    Path("bad.csv").write_text("dose,age,outcome\n1,2,3\n4,SECRET,6\n7,8,9\n")

    def refusal(*arguments):
        return str(start(at, *arguments)[0].exception(PATIENCE))

    with coordinator(private(3000), None, at) as finish, site_threads() as start:
        start(at, 0)
        start(at, 2)
        assert "has no agent 'nine'" in refusal("nine", "odd.csv")
        assert "site '1' has no column 'age'" in refusal(1, "odd.csv")
        assert "agent 0 has a peer already" in refusal(0)
        assert "SECRET" in refusal(1, "bad.csv")
        start(at, 1)
        result = finish()
    for words in ("no agent 'nine'", "no column 'age'", "has a peer already", "its own log"):
        assert words in caplog.text
    assert "SECRET" not in caplog.text
    assert result.coefficients == pytest.approx(pooled_fit(rows), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"sync": False, "tick": "20ms"}], ids=["rounds", "free"])
def test_a_site_that_restarts_takes_its_place_unless_its_file_has_changed(network):
    rows, at = write_sites(3), address()
    Path("changed.csv").write_text(Path("sites/site1.csv").read_text().replace("1", "2"))
    scenario = private(10**6) | {"algorithm": {"step": 0.1}}
    scenario["network"] |= network
    scenario["faults"].append({"kind": "compute", "time": "4ms"})
    scenario["network"]["clock"] = "wall"
    with coordinator(scenario, None, at) as finish, site_threads() as start:
        peer, stop = [start(at, k) for k in range(3)][1]
        more_rounds(1)
        stop.set()
        wait_until(peer.done)
        assert "has changed" in str(start(at, 1, "changed.csv")[0].exception(PATIENCE))
        start(at, 1)
        result = finish()
    assert "is lost" in " ".join(result.summary["warnings"])
    assert result.coefficients == pytest.approx(pooled_fit(rows), abs=1e-6)


@pytest.mark.slow
def test_a_run_goes_on_across_the_same_hosts_and_notices_a_changed_file():
    write_sites(3)
    at = address()
    with coordinator(private(10), None, at) as finish, site_threads() as start:
        for k in range(3):
            start(at, k)
        finish()

    def resume(rounds):
        at = address()
        with site_threads() as start:
            for k in range(3):
                start(at, k)
            going = partial(go_on, OUT, {"rounds": rounds}, "zmq", None, Listen(at), False)
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(going, Stop()).result(PATIENCE)

    assert np.array_equal(resume(20).models, agentsim.run(private(20)).models)
    Path("sites/site2.csv").write_text(Path("sites/site2.csv").read_text().replace("1", "2"))
    with pytest.raises(agentsim.InputError, match="file of the site 2 has changed"):
        resume(30)
    with pytest.raises(agentsim.InputError, match="agentsim coordinator"):
        agentsim.resume(OUT, rounds=30)
