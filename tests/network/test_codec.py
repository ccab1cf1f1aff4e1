import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentsim.network import codec

frames = st.builds(
    codec.encode,
    st.integers(0, 10**5),
    st.integers(1, 10**9),
    st.integers(0, 15),
    st.binary(max_size=64),
)


@given(st.integers(0, 10**5), st.integers(1, 10**9), st.integers(0, 15), st.binary())
def test_a_frame_decodes_to_what_was_encoded(sender, round, exchange, payload):
    frame = codec.encode(sender, round, exchange, payload)
    assert tuple(codec.decode(frame)) == (sender, round, exchange, payload)


@given(frames)
@settings(max_examples=25)
def test_every_flipped_bit_and_every_cut_is_refused(frame):
    for place in range(len(frame)):
        flips = [
            frame[:place] + bytes([frame[place] ^ 1 << b]) + frame[place + 1 :] for b in range(8)
        ]
        for damaged in (*flips, frame[:place]):
            with pytest.raises(codec.BadMessage):
                codec.decode(damaged)


@given(st.binary(max_size=80))
@settings(max_examples=300)
def test_noise_is_refused(noise):
    with pytest.raises(codec.BadMessage):
        codec.decode(noise)
