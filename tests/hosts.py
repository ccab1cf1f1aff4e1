"""A coordinator in a thread, peers beside it, and a relay to put between them."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from helpers import PATIENCE, rounds_in, wait_until

import agentsim
from agentsim.engines.choice import EngineChoice
from agentsim.engines.signals import Stop
from agentsim.engines.zmq.peer import Peer
from agentsim.engines.zmq.reception import Listen
from agentsim.runs.run import start

OUT = Path("out")


@contextmanager
def coordinator(tables, peers, address, key=None, wait=PATIENCE):
    """In a thread. Gives a function that ends the run and returns its results."""
    engine, stop = (
        EngineChoice("zmq", peers, Listen(address, key, wait=wait)),
        Stop(),
    )

    def finish(early=False):
        if early:
            stop.set()
        error = future.exception(PATIENCE)
        if error and not isinstance(error, KeyboardInterrupt):
            raise error
        return agentsim.load(OUT)

    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(start, tables, None, OUT, False, engine, False, stop)
        try:
            yield finish
        finally:
            stop.set()


def more_rounds(count):
    goal = rounds_in(OUT) + count
    wait_until(lambda: rounds_in(OUT) >= goal)


def peer_thread(address, say=print, **options):
    thread = threading.Thread(target=Peer(address, say, **options).serve, daemon=True)
    thread.start()
    return thread


@contextmanager
def relay(port, rate=1e12, cut_after=None, seen=None):
    """Forwards to a loopback port at so many bytes a second. With `cut_after`, it breaks its
    connection once, when it has carried that much. Gives its address and the sizes carried.
    The bytes themselves are added to `seen`."""
    carried, cuts = [], [cut_after] if cut_after else []

    def pump(source, sink):
        with source, sink, suppress(OSError):
            while data := source.recv(8192):
                carried.append(len(data))
                if seen is not None:
                    seen.extend(data)
                if cuts and sum(carried) > cuts[0]:
                    cuts.clear()
                    break
                time.sleep(len(data) / rate)
                sink.sendall(data)
            source.shutdown(socket.SHUT_RDWR)
            sink.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                near = listener.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", port))
                except OSError:
                    near.close()
                    continue
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", carried
        listener.shutdown(socket.SHUT_RDWR)
