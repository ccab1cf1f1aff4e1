"""Fewer bytes, and the same optimum."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run, said, scenario
from hypothesis import given
from hypothesis import strategies as st

import agentsim
from agentsim.algorithms.interface import Exchange
from agentsim.network import compressors
from agentsim.network.bits import pack_bits, unpack_bits
from agentsim.network.envelope import Enclosed, Envelope, seal, unseal
from agentsim.network.per_agent.delta_coding import WINDOW, DeltaCoder

LOSS = [{"kind": "drop", "rate": 0.1}]
EXACT = {"algorithm__step": "auto", "stop_at_db": -200}


@given(st.integers(2, 8), st.integers(1, 300), st.integers(-30, 30))
def test_a_quantiser_packs_its_bits_and_errs_by_half_a_level(bits, size, power):
    vector = np.random.default_rng(size).normal(size=size) * 10.0**power
    compressor = compressors.built_in(f"{bits}bit")
    data = compressor.encode(vector)
    assert len(data) == 4 + -(-bits * size // 8)
    error = abs(compressor.decode(data, size) - vector).max()
    assert error <= abs(vector).max() * (1 / (2**bits - 1) + 1e-6)


@given(st.integers(2, 8), st.integers(1, 60), st.integers(1, 70))
def test_each_block_is_quantised_as_a_vector_of_its_own(bits, size, block):
    vector = np.random.default_rng(size).standard_cauchy(size) * (np.arange(size) > 3)
    whole, by_blocks = (compressors.built_in(f"{bits}bit{end}") for end in ("", f":{block}"))
    pieces = [vector[start : start + block] for start in range(0, size, block)]
    expected = np.concatenate([whole.decode(whole.encode(each), len(each)) for each in pieces])
    data = by_blocks.encode(vector)
    assert np.array_equal(by_blocks.decode(data, size), expected)
    made, length = by_blocks.rebuilt(vector[None], np.zeros(1, np.uint64))
    assert np.array_equal(made[0], expected)
    assert length == len(data) == 4 * len(pieces) + -(-bits * size // 8)


@given(st.integers(1, 20), st.integers(1, 30))
def test_numbers_are_packed_with_the_lowest_bit_first(bits, count):
    numbers = np.random.default_rng(count).integers(2**bits, size=count)
    whole = sum(int(number) << bits * place for place, number in enumerate(numbers))
    data = pack_bits(numbers, bits)
    assert data == whole.to_bytes(-(-bits * count // 8), "little")
    assert np.array_equal(unpack_bits(data, bits, count), numbers)


@given(
    st.integers(2, 8), st.integers(1, 40), st.sampled_from([0, 1e-46, 3e-45, 1e-41, 1e-38, 1, 1e30])
)
def test_a_quantiser_follows_its_definition_down_to_the_least_float32(bits, size, scale):
    vector, half = np.random.default_rng(size).normal(size=size) * scale, (2**bits - 1) / 2
    largest = float(np.float32(abs(vector).max()))
    levels = [min(max(round((x / (largest or 1) + 1) * half), 0), 2 * half) for x in vector]
    compressor = compressors.built_in(f"{bits}bit")
    made = compressor.decode(compressor.encode(vector), size)
    assert made.tolist() == [(level / half - 1) * largest for level in levels]


@given(st.integers(500, 900), st.integers(1, 100), st.integers(0, 200))
def test_of_equal_entries_top_keeps_the_first(size, percent, largest):
    vector = np.random.default_rng(size).integers(-largest, largest + 1, size).astype(float)
    kept = sorted(range(size), key=lambda n: (-abs(vector[n]), n))[: -(-percent * size // 100)]
    expected, top = vector * np.isin(range(size), kept), compressors.built_in(f"top:{percent}%")
    assert np.array_equal(top.decode(top.encode(vector), size), expected)
    assert np.array_equal(top.rebuilt(np.array([vector, -vector]), None)[0], [expected, -expected])


def test_top_keeps_the_largest_entries():
    vector, top = np.arange(1000.0) * (-1) ** np.arange(1000), compressors.built_in("top:1%")
    data = top.encode(vector)
    assert len(data) == 10 * 4 + 13 and np.array_equal(
        top.decode(data, 1000), vector * (abs(vector) >= 990)
    )


@given(st.lists(st.tuples(st.integers(1, 150), st.booleans(), st.booleans()), max_size=6))
def test_both_ends_hold_the_same_bits_in_bounded_memory(stretches):
    contents = Enclosed([Exchange("model", (5,))], compressors.built_in("3bit"))
    sender, receiver, random = DeltaCoder(), DeltaCoder(), np.random.default_rng(0)
    for length, arrives, is_acknowledged in stretches:
        for _ in range(length):
            envelope = Envelope(0, 2)
            made = sender.send(envelope, random.normal(size=5).tobytes(), contents, 0)
            assert not arrives or receiver.take(unseal(seal(envelope)), contents, 0) == made
            if is_acknowledged:
                sender.acknowledge(receiver.newest)
            assert max(len(sender.sent), len(receiver.taken)) <= WINDOW + 1


@pytest.mark.slow
def test_four_bits_cost_few_rounds_and_a_tenth_of_the_bytes():
    keys = EXACT | {"problem__features": 200, "problem__samples": 60}
    plain, packed = (
        run("hypercube:16", 2000, LOSS, network__compress=c, **keys) for c in (None, "4bit")
    )
    assert packed.msd_db < -200 and packed.summary["rounds"] <= 1.2 * plain.summary["rounds"]
    bytes_to = [
        r.metrics["total_bytes"][np.argmax(r.metrics["msd"] < 1e-10)] for r in (plain, packed)
    ]
    assert bytes_to[0] >= 10 * bytes_to[1]


@pytest.mark.slow
@pytest.mark.parametrize("state", ["kept", "lost"])
@pytest.mark.parametrize("compress", ["float32", "4bit", "2bit", "top:50%"])
def test_it_is_exact_with_late_doubled_and_reordered_messages_and_a_crash(compress, state):
    faults = [*LOSS, {"kind": "duplicate"}, {"kind": "reorder"}]
    faults += [{"kind": "delay", "time": "40ms", "distribution": "pareto"}]
    faults += [{"kind": "crash", "agents": [2], "rounds": [20, 40], "state": state}]
    keys = EXACT | {"network__deadline": "60ms", "algorithm__step": 0.1}
    assert run("ring:4", 3000, faults, network__compress=compress, **keys).msd_db < -200


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("diging", "running-sum"),
        ("admm", "running-sum"),
        ("extra", "retransmit"),
        ("nids", "retransmit"),
    ],
)
def test_every_kind_of_exchange_has_it(name, policy):
    keys = EXACT | {"algorithm__name": name, "algorithm__on_loss": policy}
    assert run("ring:5", 2000, LOSS, network__compress="4bit", **keys).msd_db < -200


def test_a_bandwidth_limit_sees_the_smaller_frames():
    slow, keys = (
        [{"kind": "bandwidth", "rate": "1kB/s"}],
        {"problem__features": 200, "algorithm__step": 1e-3},
    )
    result = run("path:2", 10, slow, network__compress="4bit", **keys)
    assert result.summary["virtual_seconds"] == pytest.approx(result.summary["bytes_sent"] / 2e3)
    assert 104 < result.summary["bytes_sent"] / 40 < 140


def test_a_compressor_of_ones_own():
    Path("signs.py").write_text(
        """import numpy as np
class Signs:
    def __init__(self, scale=1.0): self.scale = scale
    def encode(self, vector):
        return abs(vector).mean().tobytes() + np.packbits(vector > 0).tobytes()
    def decode(self, data, size):
        signs = 2.0 * np.unpackbits(np.frombuffer(data[8:], "u1"), count=size) - 1
        return self.scale * np.frombuffer(data[:8]) * signs
"""
    )
    keys = EXACT | {"network__compress": "signs.py:Signs", "algorithm__step": 0.05}
    assert run(rounds=4000, faults=LOSS, **keys).msd_db < -200
    assert np.array_equal(run(engine="zmq", workers=2, **keys).models, run(**keys).models)
    assert "will not die out" in said(run(rounds=1, network__options={"scale": 3}, **keys))
    with pytest.raises(agentsim.InputError, match="'1bit' is not a compressor"):
        run(network__compress="1bit")


def test_acknowledgements_that_come_too_late_are_warned_of():
    keys = {"network__deadline": "1ms", "network__compress": "8bit"}
    assert "too late for network.compress" in said(
        run("path:2", 200, [{"kind": "delay", "time": "100ms"}], **keys)
    )


def test_a_compressor_with_a_state_is_refused():
    class Counting(compressors.Float32):
        calls = 0

        def encode(self, vector):
            self.calls += 1
            return super().encode(vector)

    with pytest.raises(agentsim.InputError, match="keep no state"):
        run(network__compress=Counting())


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
def test_compression_keeps_the_sum_of_what_is_mixed(engine):
    """With no gradient step, two-bit gossip must leave the agents' mean where it was."""
    start = np.random.default_rng(0).normal(size=(5, 12))
    tables = scenario("ring:5", 6, mixing__rule="metropolis", network__compress="2bit")
    tables["problem"] = {"kind": "average", "start": start}
    tables["algorithm"] = {"name": "dgd", "step": 1e-30}
    result = agentsim.run(tables, engine=engine)
    assert abs(result.models - start).max() > 0.1
    np.testing.assert_allclose(result.models.mean(axis=0), start.mean(axis=0), rtol=0, atol=1e-13)
