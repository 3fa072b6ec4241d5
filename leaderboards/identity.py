"""Telling whether a policy is the one that an interrupted evaluation began with."""

import contextlib
import functools
import hashlib
import inspect
import numbers
from collections.abc import Iterable, Iterator, Sequence
from types import CodeType

import numpy as np

from mgenvs.baselines.cache import digest
from mgenvs.jobs.sources import file_digest, own_modules
from mgenvs.policy import Policy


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
