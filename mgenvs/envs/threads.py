"""Sharing a batch's environments among threads. The kernels release Python's lock."""

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

MAX_THREADS = 256


def shares(num_envs: int, threads: int) -> list[slice]:
    """Runs of environments of nearly one length, none of them empty."""
    count = min(threads, num_envs)
    ends = [num_envs * share // count for share in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def side_by_side(work: Callable[..., object], parts: Sequence[slice], *arguments: Any) -> None:
    """Call `work(part, *arguments)` for each part, the first in the caller's own thread."""
    others = [_pool(os.getpid()).submit(work, part, *arguments) for part in parts[1:]]
    try:
        work(parts[0], *arguments)
    finally:
        if others:
            wait(others)
    for other in others:
        other.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves its threads behind."""
    return ThreadPoolExecutor(MAX_THREADS, "mgenvs")
