"""The episodes that an evaluation has finished, kept on disk until it ends.

A `fingerprint` tells whether a policy is the one that an interrupted evaluation began with.
Each try writes a file of its own and draws on one earlier file, so that two policies which share a
fingerprint never mix their episodes.
"""

import contextlib
import functools
import hashlib
import inspect
import itertools
import json
import math
import numbers
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from types import CodeType
from typing import NamedTuple, Self

import numpy as np

from mgenvs.baselines.cache import cache_folder, digest
from mgenvs.driver import Episode
from mgenvs.jobs.sources import file_digest, own_modules
from mgenvs.policy import Policy

KEEP_DAYS = 30


class Turn(NamedTuple):
    """One episode of an evaluation. The first two are places in its lists."""

    task: int
    run: int
    seed: int


class Journal:
    """A journal that cannot be written costs only the chance to resume."""

    def __init__(self, identity: object) -> None:
        folder, key = cache_folder("episodes"), digest(identity)
        self._path = folder / f"{key}-{uuid.uuid4().hex}.jsonl"
        self._earlier: list[Path] = []  # the newest first
        with contextlib.suppress(OSError):
            for path in folder.parent.glob("*/*.jsonl"):
                if time.time() - path.stat().st_mtime > KEEP_DAYS * 24 * 3600:
                    path.unlink()
            self._earlier = sorted(folder.glob(f"{key}-*"), key=lambda p: -p.stat().st_mtime_ns)
        self.episodes: dict[Turn, Episode] = {}

    def newest(self) -> dict[Turn, Episode]:
        return _read(self._earlier[0]) if self._earlier else {}

    def add(self, episodes: Mapping[Turn, Episode]) -> None:
        self.episodes |= episodes
        text = "".join(json.dumps([turn, asdict(e)]) + "\n" for turn, e in episodes.items())
        with contextlib.suppress(OSError):
            if text:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a") as file:
                    file.write(text)

    def clear(self) -> None:
        self.episodes = {}
        for path in (self._path, *self._earlier):
            with contextlib.suppress(OSError):
                path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is not None:
            if self._path.exists():
                note = f"{len(self.episodes)} finished episodes are kept. Run it again to resume."
                print(f"mgenvs: {note}", file=sys.stderr)
            return
        self.clear()


def _read(path: Path) -> dict[Turn, Episode]:
    """A line that is cut short or damaged is left out, and its episode is played again."""
    episodes = {}
    with contextlib.suppress(OSError):
        for line in path.read_bytes().splitlines():
            with contextlib.suppress(ValueError, TypeError, AttributeError, OverflowError):
                turn, fields = json.loads(line)
                own = Episode(**fields)
                figures = own.report.values(), own.counters.values(), own.costs_by_kind.values()
                if all(map(math.isfinite, itertools.chain([own.decision_s], *figures))):
                    episodes[Turn(*turn)] = own
    return episodes


def fingerprint(policies: Sequence[Policy]) -> str:
    """It changes with a model, or with any of the user's own modules that are loaded."""
    parts: list[object] = []
    for policy in policies:
        factory = getattr(policy.factory, "function", policy.factory)
        parts += [
            policy.name,
            policy.track,
            getattr(factory, "digest", ""),
            *_instructions(factory),
        ]
    return digest([parts, sorted(set(map(file_digest, own_modules().values())))])


def _instructions(thing: object) -> Iterator[object]:
    """The code of a function or an object, which in a notebook has no file, and its settings."""
    if isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        for constant in thing.co_consts:
            if isinstance(constant, CodeType):
                yield from _instructions(constant)
            else:
                yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    elif inspect.isfunction(thing):
        yield from _instructions(thing.__code__)
        with contextlib.suppress(ValueError):  # a cell that is still empty
            yield _plain(cell.cell_contents for cell in thing.__closure__ or ())
        yield _plain(
            [*(thing.__defaults__ or ()), *map(thing.__globals__.get, thing.__code__.co_names)]
        )
    elif inspect.ismethod(thing):
        yield thing.__name__, *_instructions(thing.__self__)
    elif isinstance(thing, functools.partial):
        yield from _instructions(thing.func)
        yield list(thing.keywords), _plain([*thing.args, *thing.keywords.values()])
    else:
        kinds = inspect.getmro(thing if inspect.isclass(thing) else type(thing))
        for holder in (thing, *kinds):
            members = list(getattr(holder, "__dict__", {}).values())
            yield _plain(members)
            for member in filter(inspect.isfunction, members):
                yield from _instructions(member)


def _plain(values: Iterable[object]) -> list[object]:
    """Numbers, texts and arrays. A change in anything else is for the replay to find."""
    return [
        hashlib.sha256(value.tobytes()).hexdigest() if isinstance(value, np.ndarray) else value
        for value in values
        if isinstance(value, str | numbers.Real | np.ndarray)
    ]
