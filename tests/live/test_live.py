"""The live view's server, as a page meets it."""

import asyncio
import signal
import socket
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from helpers import PATIENCE, cli, free_port, posix, process, run, save, scenario, summary
from viewing import served, tab_on

import agentsim
from agentsim.graphs.families import family
from agentsim.live import steering
from agentsim.live.history import WHOLE, History
from agentsim.reports.layout import positions

DEMO = ("demo", "--no-browser", "--playing", "--speed", "50")


@pytest.mark.parametrize("engine", ["asyncio", "batch", "zmq"])
def test_watching_changes_no_result(engine, tmp_path, no_report):
    keys = {"metrics_every": 4, "faults": [{"kind": "drop"}] * (engine != "batch")}
    file = save(scenario(**keys), tmp_path / "s.toml")
    ended = cli("run", file, "--live", "--engine", engine, "--out", "out")
    assert ended.exit_code == 0 and "Live view: http://127.0.0.1:" in ended.stderr
    assert "--speed 10" in ended.stderr
    alone, watched = run(**keys, engine=engine), agentsim.load("out")
    assert np.array_equal(watched.models, alone.models)
    assert np.array_equal(watched.metrics["msd"], alone.metrics["msd"])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["asyncio", "batch"])
async def test_tabs_agree_on_what_each_round_does(engine):
    with served(*DEMO, "--engine", engine) as (started, address):
        async with tab_on(address) as first, tab_on(address) as second:
            round, edges = (await first.paused())["round"], first.scene["graph"]["edges"]
            await first.ask("link", ends=[1, 0], to="cut")
            directions = set()
            for number in range(round + 1, round + 5):
                await second.ask("step")
                one, other = [
                    await tab.until(lambda p, n=number: p["round"] == n) for tab in (first, second)
                ]
                assert one["recent"] == other["recent"] and one["counts"] == other["counts"]
                traffic = one["network"]["traffic"]
                used = {(a, b): traffic[2 * n : 2 * n + 2] for n, (a, b) in enumerate(edges)}
                used = {link: both for link, both in used.items() if both != "00"}
                (direction,) = {a ^ b for a, b in used}
                directions.add(direction)
                assert len(used) == 8 and used.pop((0, 1), "33") == "33"
                assert set(used.values()) == {"11"}
            assert directions == {1, 2, 4, 8} and one["network"]["cut"] == [edges.index([0, 1])]
            await first.ask("end")
            last = await second.until(lambda picture: picture["report"])
        assert started.wait(PATIENCE) == 0
    result = agentsim.replay("out")
    assert (last["status"], last["round"]) == ("done", round + 4)
    assert last["error_db"] == pytest.approx(result.msd_db)
    errors = 10 * np.log10(((result.models - result.optimum) ** 2).sum(axis=1))
    assert last["network"]["errors"] == errors.round().tolist()


async def test_strangers_and_nonsense_are_refused_and_the_run_goes_on():
    with served(*DEMO) as (started, address):
        parts = urlsplit(address)
        root = f"http://{parts.netloc}/"
        async with aiohttp.ClientSession() as client:

            async def status(url, **headers):
                async with client.get(url, headers=headers) as answer:
                    return answer.status

            for name in ("", "live.js", "line", "report"):
                assert await status(root + name) == await status(f"{root}wröng/{name}") == 403
                assert await status(address + name, Host="example.test") == 403
                assert await status(address + name, Origin="http://127.0.0.1:1") == 403
            assert await status(address) == await status(address.rstrip("/")) == 200
            assert await status(address, Host=f"localhost:{parts.port}") == 200
            assert (
                await status(address + "..%2fserver.py") == await status(address + "report") == 404
            )
        with socket.create_connection((parts.hostname, parts.port)) as raw:
            raw.sendall(b"\x00\xff not http\r\n\r\n")
        async with tab_on(address) as tab:
            for text in ("{", "[]", '{"do": "loss", "rate": 2}', '{"do": "rm"}', "[" * 5000):
                await tab.line.send_str(text)
                assert "not understood" in await tab.refusal()
            for request, reason in (
                ({"do": "link", "ends": [0, 3], "to": "cut"}, "no link"),
                ({"do": "link", "ends": [-1, 7], "to": "healed"}, "no agent -1"),
                ({"do": "agent", "agent": 16, "to": "crashed"}, "no agent 16"),
                ({"do": "partition", "group": []}, "one side"),
                ({"do": "partition", "group": list(range(16))}, "one side"),
                ({"do": "partition", "group": [10**15]}, "no agent"),
            ):
                await tab.ask(**request)
                assert reason in await tab.refusal()
            await tab.until(lambda picture: picture["round"] > 20 and not picture["windows"])
            await tab.ask("end")
        assert started.wait(PATIENCE) == 0 and "Traceback" not in started.stderr.read()


@pytest.mark.slow
async def test_no_tab_holds_up_the_run(tmp_path, monkeypatch, no_report):
    """One pauses and leaves. The next never reads."""
    from agentsim.cli.runs import play

    monkeypatch.setattr(steering, "LEFT_AFTER", 0.3)
    addresses, loop = asyncio.Queue(), asyncio.get_running_loop()
    view = steering.Live(
        "127.0.0.1", 50, lambda a: loop.call_soon_threadsafe(addresses.put_nowait, a)
    )
    file, engine = save(scenario(rounds=60), tmp_path / "s.toml"), ("asyncio", None, None)
    running = asyncio.create_task(
        asyncio.to_thread(play, file, {}, "out", False, engine, view, False)
    )
    address = await asyncio.wait_for(addresses.get(), PATIENCE)
    async with tab_on(address) as tab:
        round = (await tab.paused())["round"]
    await asyncio.sleep(0.6)
    async with tab_on(address):
        assert (await asyncio.wait_for(running, PATIENCE)).summary["rounds"] == 60 > round


@pytest.mark.slow
@posix
async def test_a_stopped_peer_shows_and_one_that_returns_knows_the_faults(tmp_path):
    port, file = free_port(), save(scenario(rounds=10**5), tmp_path / "s.toml")
    listen, peer = ("--listen", f"127.0.0.1:{port}", "--peers", 2), ("peer", f"127.0.0.1:{port}")
    with served("coordinator", file, *listen, "--live", "--speed", 50) as (leader, address):
        async with tab_on(address) as tab:
            await tab.until(lambda picture: picture["status"] == "starting")
            with process(*peer), process(*peer) as victim:
                peers = (await tab.paused())["peers"]
                (seat,) = [n for n in (0, 1) if peers[n]["name"].endswith(f" {victim.pid}")]
                victim.kill()
                await tab.until(lambda picture: not picture["peers"][seat]["is_there"])
                with process(*peer):
                    await tab.until(lambda picture: picture["peers"][seat]["is_there"])
                    await tab.ask("link", ends=[2 * seat, 2 * seat + 1], to="cut")
                    await tab.ask("pause", on=False)
                    await tab.until(lambda picture: "dropped" in picture["counts"])
                    leader.send_signal(signal.SIGINT)
                    await tab.until(lambda picture: picture["status"] == "interrupted")
        assert leader.wait(PATIENCE) == 130 and not summary(tmp_path / "out")["departed"]


async def test_a_large_network_has_curves_only():
    with served(*DEMO, "--set", "topology.graph=hypercube:2048", "--engine", "batch") as (
        _,
        address,
    ):
        async with tab_on(address) as tab:
            picture = await tab.until(lambda picture: picture["round"] > 1)
    assert tab.scene["graph"] is picture["network"] is None and picture["whole"]["error"]


def test_bad_flags_say_what_to_do():
    assert "Add --live" in cli("run", "--speed", "3").stderr
    assert "is not an address" in cli("run", "--live", "--live-address", "a b").stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = cli("run", "--live", "--live-address", taken.getsockname()[1], "--out", "out")
    assert ended.exit_code == 2 and "another --live-address" in ended.stderr


def test_a_long_history_stays_small_and_keeps_a_spike():
    history = History(1.0)
    for round in range(1, 20_001):
        history.new += round, 1e-3 if round == 7777 else 1e-10, 0.0
        if round % 313 == 0 or round == 20_000:
            recent, whole = history.curves()
    assert recent.rounds[-2:] == [19_999, 20_000] and len(whole.rounds) <= WHOLE + 1
    (spike,) = [
        round for round, error in zip(whole.rounds, whole.error, strict=True) if error == -30
    ]
    assert 0 <= spike - 7777 < 100


@pytest.mark.parametrize(
    "name",
    ["ring:9", "path:5", "path:300", "star:6", "grid:3x4", "torus:4x4", "tree:12"]
    + [f"hypercube:{2**n}" for n in range(1, 11)],
)
def test_no_two_agents_are_drawn_in_one_place(name):
    graph = family(name)
    assert len(np.unique(positions(graph).round(4), axis=0)) == graph.size
