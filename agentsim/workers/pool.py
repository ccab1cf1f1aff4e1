"""Jobs on this machine's cores, or on a Dask cluster. Results come as they are ready."""

import itertools
import os
import pickle
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import closing
from typing import TypeVar

from agentsim.engines import signals
from agentsim.support.blas import ONE_THREAD
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Foreign

T = TypeVar("T")
R = TypeVar("R")

CLUSTER_PATIENCE = 120.0
"""Seconds for which a cluster may be without workers."""


def each(
    function: Callable[[T], R],
    jobs: Iterable[T],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[R, None, None]:
    """Close the generator to end the workers."""
    with closing(Pool(workers, scheduler)) as pool:
        yield from pool.each(function, jobs)


class Pool:
    """Local workers start when there are first two jobs, and stay until it is closed."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        if workers is not None and (workers < 1 or scheduler):
            raise InputError(
                "--workers is a number of local processes, from 1, without --scheduler."
            )
        import loky

        self.size: int = workers or loky.cpu_count()
        self.scheduler = scheduler
        self.processes: Foreign = None
        self.started = 0

    def each(self, function: Callable[[T], R], jobs: Iterable[T]) -> Generator[R, None, None]:
        """Jobs are drawn only as they are needed."""
        import loky

        waiting = iter(jobs)
        if self.scheduler:
            yield from _on_cluster(function, waiting, self.scheduler)
            return
        first = list(itertools.islice(waiting, self.size))
        if len(first) < 2:
            yield from map(function, itertools.chain(first, waiting))
            return
        # loky replaces a worker that has grown, between two jobs. No result is touched.
        warnings.filterwarnings("ignore", "A worker .* while some jobs", UserWarning)
        if len(first) > self.started:
            self.close()
            self.started, self.processes = (
                len(first),
                loky.ProcessPoolExecutor(
                    len(first), env=ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
                ),
            )
        pool = self.processes
        try:
            running = {pool.submit(function, job) for job in first}
            while running:
                signals.raise_if_stopped()
                more = itertools.islice(waiting, 2 * len(first) - len(running))
                running |= {pool.submit(function, job) for job in more}
                done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
                running |= {
                    pool.submit(function, job) for job in itertools.islice(waiting, len(done))
                }
                yield from (future.result() for future in done)
        except loky.BrokenProcessPool as error:
            if error.__cause__:  # the traceback of a job that could not be unpickled
                cause = str(error.__cause__).strip('"\n').splitlines()[-1]
                raise RunError(
                    f"a worker cannot load your code: {cause}. Name it as file.py:name, or use "
                    "--workers 1."
                ) from None
            raise RunError(
                "a worker died, perhaps for lack of memory. Try fewer --workers."
            ) from None

    def close(self) -> None:
        if self.processes:
            self.processes.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Call:
    """Unpickling it calls the function, and gives the result."""

    def __init__(self, function: Callable[[T], R], job: T) -> None:
        self.call = function, (job,)

    def __reduce__(self) -> tuple[Foreign, ...]:
        return self.call


def _submit(client: Foreign, function: Callable[[T], R], job: T) -> Foreign:
    """A worker that cannot unpickle a task closes, as one with another release of agentsim would.
    So the task is the unpickling, which any worker can begin, and which may fail."""
    call = pickle.dumps(_Call(function, job))
    return client.submit(pickle.loads, call, key=f"agentsim-{uuid.uuid4().hex}")


def _on_cluster(
    function: Callable[[T], R], waiting: Iterator[T], address: str
) -> Generator[R, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In agentsim\'s checkout, run: pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except ValueError:
        raise InputError(f"{address!r} is not an address. Write tcp://HOST:PORT.") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}. Check the address.") from None
    with client:
        running: set[distributed.Future] = set()
        staffed = time.monotonic()
        while True:
            signals.raise_if_stopped()
            try:
                if threads := sum(client.nthreads(callback_timeout=30).values()):
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > CLUSTER_PATIENCE:
                    raise RunError(f"{address} has had no workers for {CLUSTER_PATIENCE:g} s.")
                more = itertools.islice(waiting, max(0, 2 * threads + 2 - len(running)))
                running |= {_submit(client, function, job) for job in more}
                if not running:
                    return
                for _ in range(50):
                    if done := {future for future in running if future.done()}:
                        break
                    time.sleep(0.02)
                running -= done
                results = [future.result(timeout=CLUSTER_PATIENCE) for future in done]
            except (InputError, RunError):
                raise
            except Exception as error:  # Dask passes on whatever its workers and its links raise
                raise RunError(
                    f"the cluster at {address} failed: {type(error).__name__}: {error}. Check "
                    "that it runs, and that its workers have this release of agentsim."
                ) from error
            yield from results
