"""The demo's own parts: any graph, the paused start, restarting, the twin, and a proxy."""

import aiohttp
import numpy as np
import pytest
from helpers import PATIENCE, SCENARIOS, cli, free_port, summary
from viewing import served, tab_on

import agentsim


@pytest.mark.parametrize(
    "keys",
    [
        *(
            f"topology.graph={name}"
            for name in ("backbone", "path:8", "star:8", "ring:12", "path:1")
        ),
        "topology.graph=ring:5 topology.directed=true",
    ],
)
def test_it_works_on_any_graph(keys, tmp_path, no_report):
    sets = [word for key in (*keys.split(), "rounds=400") for word in ("--set", key)]
    ended = cli("demo", "--no-browser", "--playing", "--speed", 10_000, "--out", "out", *sets)
    found = summary(tmp_path / "out")
    assert ended.exit_code == 0 and not found["warnings"]
    assert found["msd_db"] < found["start_msd_db"] - 40


@pytest.mark.parametrize("engine", ["asyncio", pytest.param("zmq", marks=pytest.mark.slow)])
async def test_a_restart_keeps_the_faults_and_the_twin_is_the_naive_run(engine):
    with served("demo", "--no-browser", "--speed", 200, "--engine", engine) as (started, address):
        async with tab_on(address) as tab:
            first = await tab.until(lambda picture: picture["status"] == "paused")
            assert first["round"] == 0 and "exact" in first["mixing"]
            await tab.ask("pause", on=False)
            await tab.until(lambda picture: picture["round"] > 30)
            await tab.paused()
            await tab.ask("link", ends=[0, 1], to="cut")
            await tab.ask("step")
            await tab.ask("heal")
            await tab.ask("loss", rate=0.2)
            await tab.ask("restart")
            again = await tab.until(lambda p: p["round"] == 0 and p["status"] == "paused")
            assert again["windows"] == [["drop", 1, None]] and again["dots"] == first["dots"]
            await tab.ask("pause", on=False)
            await tab.until(lambda picture: picture["round"] > 20)
            await tab.ask("twin", on=True)  # it has to catch up
            await tab.until(lambda picture: picture["twin"])
            await tab.ask("agent", agent=3, to="crashed")
            await tab.until(lambda picture: picture["round"] > 300)
            await tab.ask("pause", on=True)
            last = await tab.until(
                lambda p: p["status"] == "paused" and p["twin"]["round"] == p["round"]
            )
            await tab.ask("end")
        assert started.wait(PATIENCE) == 0
    own, naive = agentsim.replay("out"), agentsim.run("out", {"algorithm.on_loss": "self"})
    assert last["twin"]["error_db"] == pytest.approx(naive.msd_db) and naive.msd_db > -40
    assert last["error_db"] == pytest.approx(own.msd_db) and own.msd_db < -80
    away = np.delete(naive.models, 3, axis=0) - naive.optimum
    dots = np.column_stack([10 * np.log10((away**2).sum(axis=1)), np.arctan2(*away.T[1::-1])])
    assert np.allclose(last["twin"]["dots"], dots, atol=0.051)


async def test_a_run_of_ones_own_is_never_thrown_away():
    own = ("run", SCENARIOS / "live.toml", "--live", "--paused", "--set", "network.clock=wall")
    with served(*own) as (_, address):
        async with tab_on(address) as tab:
            assert (await tab.until(lambda picture: picture["status"] == "paused"))["round"] == 0
            await tab.ask("restart")
            assert "only the demo" in await tab.refusal()
            await tab.ask("twin", on=True)
            assert "wall clock" in await tab.refusal()


async def test_behind_an_https_proxy_only_the_named_address_is_added():
    port, public = free_port(), "https://Hub.example:443/user/me/proxy/1/"
    with served("demo", "--no-browser", "--live-address", port, "--live-url", public) as (
        _,
        address,
    ):
        assert address.startswith("https://hub.example/user/me/proxy/1/")
        token, local = address.split("/")[-2], f"http://127.0.0.1:{port}"
        async with aiohttp.ClientSession() as client:

            async def connects(path, origin="https://hub.example", **headers):
                try:
                    async with client.ws_connect(
                        f"{local}{path}/line", origin=origin, headers=headers
                    ):
                        return True
                except aiohttp.WSServerHandshakeError:
                    return False

            for path in (f"/{token}", f"/user/me/proxy/1/{token}"):  # with the prefix, or stripped
                assert await connects(path) and await connects(path, Host="hub.example")
                assert await connects(path, origin=local)
                assert not await connects(path, Host="other.example")
                assert not await connects(path, "https://other.example", Host="hub.example")
                assert not await connects(path, "http://hub.example", Host="hub.example")
                assert not await connects(path[:-1], Host="hub.example")
    assert "--live-address" in cli("demo", "--live-url", public).stderr
    assert "not a page's address" in cli("demo", "--live-address", port, "--live-url", "hub").stderr
