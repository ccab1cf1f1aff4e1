"""Attacks that see the honest vectors, random compressors, and methods that pack their own
bytes."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run, shards
from storm import assert_same_bits

import agentsim
from agentsim.network.compressors import built_in

DATA = FEATURES, TARGETS = shards(5)
LOSS = [{"kind": "drop", "rate": 0.1}]
OWN = "def shifted(own, honest):\n    return honest.max(axis=0) + own\n"
ATTACKS = {
    "alie": lambda own, honest: honest.mean(axis=0) - 1.5 * honest.std(axis=0),
    "dissensus": lambda own, honest: own - 1.5 * (honest - own).sum(axis=0) / 5 / (1 / 5),
    "mine.py:shifted": lambda own, honest: honest.max(axis=0) + own,
}


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", ["atc-diffusion", "trimmed-mean"])
@pytest.mark.parametrize("how", ATTACKS)
def test_an_attack_is_its_formula_on_peers_too(how, name):
    Path("mine.py").write_text(OWN)
    x = np.zeros((5, 4))
    for _ in range(12):
        p = x - 0.02 * np.vecmat(np.matvec(FEATURES, x) - TARGETS, FEATURES) / 12
        x = x.copy()
        for k in range(4):
            honest = np.delete(p[:4], k, axis=0)
            heard = np.vstack([honest, ATTACKS[how](p[k], honest)])
            kept = np.sort(heard, axis=0)[1:-1] if name == "trimmed-mean" else heard
            x[k] = np.vstack([p[k], kept]).mean(axis=0)
    lie = [{"kind": "lie", "agents": [4], "how": how}]
    keys = {"problem__data": DATA, "algorithm__name": name}
    whole = run("complete:5", 12, lie, **keys)
    np.testing.assert_allclose(whole.models[:4], x[:4], rtol=0, atol=1e-12)
    run("complete:5", 5, lie, engine="zmq", workers=2, out="out", **keys)
    assert_same_bits(agentsim.resume("out", rounds=12, engine="asyncio"), whole)


def test_qsgd_is_unbiased_before_it_is_shrunk_and_rand_is_even():
    vector, seeds = np.array([3.0, -4, 0.5, 0, 1]), np.arange(20_000, dtype=np.uint64)
    rows = np.tile(vector, (len(seeds), 1))
    shrunk = 1 + min(5 / 3**2, 5**0.5 / 3)
    assert shrunk * built_in("qsgd:2").rebuilt(rows, seeds)[0].mean(axis=0) == pytest.approx(
        vector, abs=0.02
    )
    assert built_in("rand:40%").rebuilt(rows, seeds)[0].mean(axis=0) == pytest.approx(
        0.4 * vector, abs=0.05
    )


@pytest.mark.parametrize("name", ["qsgd:1", "qsgd:4", "qsgd:7", "qsgd:9", "rand:30%"])
def test_the_bytes_give_what_arrays_do(name):
    rows, compressor = (
        np.random.default_rng(0).normal(size=(5, 23)) * [[0], [1], [1], [1e-9], [1]],
        built_in(name),
    )
    made, length = compressor.rebuilt(rows, np.arange(5, dtype=np.uint64))
    for seed, row in enumerate(rows):
        data = compressor.encode(row, seed)
        assert len(data) == length and np.array_equal(compressor.decode(data, 23), made[seed])


DITHER = """
import numpy as np

class Dither:
    def encode(self, vector, random):
        return (vector * random.uniform(0.5, 1, len(vector))).tobytes()

    def decode(self, data, size):
        return np.frombuffer(data)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", ["rand:50%", "qsgd:4", "mine.py:Dither"])
def test_a_random_compressor_is_exact_through_loss_and_alike_on_every_engine(name):
    Path("mine.py").write_text(DITHER)
    keys = {"network__compress": name, "mixing__damping": 0.3, "algorithm__name": "diging"}
    whole = run("ring:4", 20, LOSS, **keys)
    run("ring:4", 9, LOSS, engine="zmq", workers=2, out="out", **keys)
    assert_same_bits(agentsim.resume("out", rounds=20, engine="asyncio"), whole)
    block = run("ring:4", 20, LOSS, engine="batch", **keys)
    assert block.models == pytest.approx(whole.models, abs=1e-6)
    assert block.summary["bytes_sent"] == whole.summary["bytes_sent"]
    assert run("ring:4", 3000, LOSS, stop_at_db=-150, **keys).msd_db <= -150


class Signs:
    """Its messages are no multiple of eight bytes, and no finite numbers."""

    def __init__(self, padding):
        self.padding = padding

    def start(self, model, grad, step):
        return agentsim.Plain(model)

    async def update(self, state, mix, grad, step, agent):
        message = np.packbits(grad(state.model) > 0).tobytes() + b"\xff" * self.padding
        heard = await mix.each(dict.fromkeys(agent.neighbours, message))
        votes = sum(
            np.unpackbits(np.frombuffer(data, "u1"), count=4) - 0.5 for data in heard.values()
        )
        return agentsim.Plain(state.model - step * votes)


def test_bytes_count_as_they_are_and_cross_processes():
    short, long = (run(faults=LOSS, algorithm__name=Signs(n)) for n in (0, 15))
    assert long.summary["bytes_sent"] - short.summary["bytes_sent"] == 15 * 4 * 2 * 30
    assert_same_bits(long, run(faults=LOSS, algorithm__name=Signs(15), engine="zmq", workers=2))
    with pytest.raises(agentsim.InputError, match="bytes of its own"):
        run(faults=[{"kind": "noise"}], algorithm__name=Signs(0))
    assert (
        "no effect"
        in run(algorithm__name=Signs(0), network__compress="4bit").summary["warnings"][0]
    )
