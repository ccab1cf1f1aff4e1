"""Peer processes on this machine, started for one run and ended with it."""

import os
import subprocess
import sys
import time
from contextlib import suppress

from agentsim.engines.zmq.peer import TICKET
from agentsim.support.blas import ONE_THREAD
from agentsim.support.errors import RunError

PROCESS_PER_AGENT = 32


def default_workers(agents: int) -> int:
    return agents if agents <= PROCESS_PER_AGENT else max(2, min(os.cpu_count() or 2, 32))


class Children:
    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []

    def start(self, count: int, address: str, ticket: str) -> None:
        command = [
            sys.executable,
            "-P",
            "-m",
            "agentsim.engines.zmq.peer",
            address,
            str(os.getpid()),
        ]
        paths = os.pathsep.join(path or "." for path in sys.path)
        environment = {**os.environ, **ONE_THREAD, TICKET: ticket, "PYTHONPATH": paths}
        try:
            for _ in range(count):
                # A session of their own keeps Ctrl-C from them; the coordinator ends them in order.
                self.processes.append(
                    subprocess.Popen(
                        command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True
                    )
                )
        except OSError as error:
            raise RunError(f"cannot start a peer: {error.strerror}. Use fewer --workers.") from None

    def check(self) -> None:
        for process in self.processes:
            if process.poll() is not None:
                raise RunError(
                    f"peer {process.pid} ended at its start, status {process.returncode}."
                )

    def end(self, grace: float) -> None:
        end = time.monotonic() + grace
        for process in self.processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, end - time.monotonic()))
            process.kill()
            process.wait()
