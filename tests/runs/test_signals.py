import itertools
import signal
import sys
from pathlib import Path

import pytest
from helpers import PATIENCE, posix, process, run, save, scenario, wait_until

import agentsim
from agentsim.assembly.build import build
from agentsim.coordinator.coordinator import Coordinator
from agentsim.engines import signals
from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.engines.silent import play_silently
from agentsim.scenario.load import load

pytestmark = posix


@pytest.mark.parametrize("command", ["run", "sweep", "analyze"])
def test_sigterm_ends_a_set_up_that_is_deep_in_a_library(command):
    """The cost's file stands in for an SVD: it spends hours in one call to C."""
    Path("slow.py").write_text(
        "import hashlib, pathlib\npathlib.Path('begun').touch()\n"
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1, 6400)\n"
    )
    path = save(scenario(problem__kind="slow.py:Cost"), Path("s.toml"))
    with process(command, path) as started:
        wait_until(Path("begun").exists)
        started.terminate()
        assert started.wait(PATIENCE) in (130, -signal.SIGTERM)


def test_a_handler_from_c_is_left_in_place():
    """Python shows such a handler as None, as it does in a program that embeds it."""
    code = f"""
import signal, agentsim
real = signal.signal
signal.getsignal = lambda number: None
signal.signal = lambda number, handler: real(number, handler) and None
print(agentsim.run({scenario()}).msd_db)
"""
    with process("-c", code, command=[sys.executable]) as program:
        assert float(program.communicate(timeout=PATIENCE)[0]) == run().msd_db


def test_a_signal_at_any_point_of_silent_rounds_ends_them_in_order():
    """Sweeps and searches play such rounds. The signal comes at the nth call of a function."""
    setup = build(load(scenario(rounds=2)))

    class Counting(AsyncioEngine):
        def absent(self):
            happened.append("opened")
            return ()

    def play_with_a_signal_at(nth):
        calls = itertools.count()

        def count(frame, event, argument):
            if event == "call" and next(calls) == nth:
                happened.append("signal")
                signal.raise_signal(signal.SIGTERM)

        def keep(played):
            happened.append("kept")
            sys.setprofile(count)

        with signals.on_signals(signals.Stop()):
            try:
                play_silently(Coordinator(setup), Counting(setup), keep)
            finally:
                sys.setprofile(None)
            signals.raise_if_stopped()

    for nth in itertools.count(0, 7):
        happened = []
        try:
            play_with_a_signal_at(nth)
        except KeyboardInterrupt:
            assert happened.count("opened") == happened.count("kept"), "a round was cut short"
        else:
            break
    assert "signal" not in happened and nth > 200


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_lands_in_a_finaliser_still_ends_a_sweep():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def observe(round):
        seen.append(round.round)
        if len(seen) == 3:
            Doomed()

    seen = []
    with pytest.raises(KeyboardInterrupt):
        agentsim.sweep(scenario(), overrides={"observe": observe}, trials=2, workers=1)
    assert len(seen) < 10
