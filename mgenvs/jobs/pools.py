"""The two places where jobs can run. Each is a `concurrent.futures` executor of `attempt`."""

import contextlib
import signal
import sys
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from multiprocessing import resource_tracker
from typing import Protocol

from loky.backend import resource_tracker as loky_tracker

from mgenvs.errors import InputError, MgenvsError, needs_extra
from mgenvs.jobs import workers
from mgenvs.jobs.workers import Outcome

CONNECT_S = 10
LEAST_BACKLOG = 256  # an adaptive cluster grows with what waits


class Pool(Protocol):
    executor: Executor

    def room(self) -> int:
        """How many jobs to have submitted at once. Each holds a copy of its policy."""

    def outcome(self, future: Future[Outcome], name: str) -> Outcome: ...

    def close(self, token: str) -> None: ...


class LocalPool:
    def __init__(self, count: int) -> None:
        self._count = count
        self.executor: Executor = ThreadPoolExecutor(count, "mgenvs", _block_interrupts)

    def room(self) -> int:
        return 2 * self._count

    def outcome(self, future: Future[Outcome], name: str) -> Outcome:
        return future.result()

    def close(self, token: str) -> None:
        workers.end(token)
        self.executor.shutdown(cancel_futures=True)


def _block_interrupts() -> None:
    """A process inherits this from its thread, so Ctrl-C cannot strike it while it starts."""
    if hasattr(signal, "pthread_sigmask"):
        for tracker in (resource_tracker, loky_tracker):  # each lifts the block when it starts
            tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


class DaskPool:
    """The scheduler itself gives the jobs of a worker that it has lost to another."""

    def __init__(self, address: str) -> None:
        with needs_extra("cluster", "Running on a cluster"):
            import distributed

        if not isinstance(address, str) or not address.strip():
            raise InputError(f"cluster is an address such as tcp://host:8786, not {address!r}.")
        self._address, self._is_waiting = address, False
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Give the address that it "
                f"printed, such as tcp://host:8786."
            ) from None
        self.executor: Executor = self._client.get_executor(pure=False)

    def room(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise self._lost(error) from None
        if not threads and not self._is_waiting:
            print(f"mgenvs: waiting for a worker to join {self._address}.", file=sys.stderr)
        self._is_waiting = not threads
        return max(2 * threads, LEAST_BACKLOG)

    def outcome(self, future: Future[Outcome], name: str) -> Outcome:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise workers.died_too_often(name) from None
        except MgenvsError:
            raise
        except (CancelledError, Exception) as error:
            raise self._lost(error, f" during {name}") from error

    def close(self, token: str) -> None:
        with contextlib.suppress(Exception):  # a cluster that is gone has nothing left to stop
            self._client.run(workers.end, token, on_error="ignore", callback_timeout=CONNECT_S)
        self._client.close()

    def _lost(self, error: BaseException, when: str = "") -> MgenvsError:
        return MgenvsError(
            f"The cluster at {self._address} failed{when} ({error!r}). Its "
            f"scheduler and workers must be running, each with this mgenvs installed."
        )
