"""Sharing a batch's environments among threads. The kernels release Python's lock."""

import collections
import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

MAX_THREADS = 256


class BatchThreads:
    """Each thread takes a long run of environments, and then short ones while any are left.

    So a thread that wakes late, or whose core is busy, holds the others up less.
    """

    def __init__(self, num_envs: int, threads: int) -> None:
        self.threads = min(threads, num_envs)
        lengths = [5] * self.threads + [1] * self.threads if self.threads > 1 else [1]
        ends = [num_envs * end // sum(lengths) for end in itertools.accumulate(lengths, initial=0)]
        self.shares = [slice(first, end) for first, end in itertools.pairwise(ends) if first < end]

    def run(self, work: Callable[..., object], *arguments: Any) -> None:
        """Call `work(share, *arguments)` once for each share."""
        left = collections.deque(self.shares)

        def take_shares() -> None:
            while left:
                try:
                    share = left.popleft()
                except IndexError:  # another thread was quicker
                    return
                work(share, *arguments)

        others = [_pool(os.getpid()).submit(take_shares) for _ in range(self.threads - 1)]
        try:
            take_shares()
        finally:
            for other in others:
                other.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves its threads behind."""
    return ThreadPoolExecutor(MAX_THREADS, "mgenvs")
