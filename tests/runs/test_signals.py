import signal
import sys
from pathlib import Path

import pytest
from helpers import PATIENCE, posix, process, run, save, scenario, wait_until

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
