"""Long work: a progress bar, and local processes to share it."""

import multiprocessing
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from rich import progress
from rich.console import Console

from mgenvs.errors import InputError, MgenvsError

MAX_WORKERS = 256

_Result = TypeVar("_Result")


@contextmanager
def progress_bar(description: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error."""
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    if not show:
        yield lambda amount: None
        return
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@dataclass(frozen=True)
class Runner:
    """Runs independent jobs, with the same results for any number of workers."""

    workers: int = 1
    show_progress: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.workers, int) or not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {self.workers!r}.")

    def run(self, description: str, jobs: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """The jobs' results, in the jobs' order."""
        with progress_bar(description, len(jobs), self.show_progress and bool(jobs)) as advance:
            if self.workers > 1 and len(jobs) > 1:
                return self._share(jobs, advance)
            results = []
            for job in jobs:
                results.append(job())
                advance(1)
            return results

    def _share(
        self, jobs: Sequence[Callable[[], _Result]], advance: Callable[[int], None]
    ) -> list[_Result]:
        try:
            pickle.dumps(jobs)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The policy cannot be sent to other processes ({error}). Define it at the top "
                f"level of a module, or use one worker."
            ) from None
        # Forking is unsafe once torch or onnxruntime has started threads.
        context = multiprocessing.get_context("spawn")
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(min(self.workers, len(jobs)), mp_context=context) as pool:
            try:
                with _ignoring_interrupts():
                    futures = [pool.submit(job) for job in jobs]
                for future in as_completed(futures):
                    future.result()
                    advance(1)
                return [future.result() for future in futures]
            except BrokenProcessPool:
                raise MgenvsError(
                    "A worker process died. In a script, start the work under "
                    '`if __name__ == "__main__":`. With one worker, the cause shows.'
                ) from None
            except BaseException:
                for worker in set(multiprocessing.active_children()) - others:
                    worker.terminate()
                raise


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Workers started inside inherit this, so Ctrl-C reaches the parent alone, which stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
