"""Checking what a policy yields."""

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mgenvs.comms.consensus import MAX_ROUNDS, NO_TARGET, RULES, Consensus, Request
from mgenvs.core.compiled import Floats
from mgenvs.errors import InputError, unknown_name, whole_number

MAX_MESSAGE_VALUES = 1_000_000


def addressed(agent: str, neighbours: Sequence[str], message: Any) -> dict[str, Floats]:
    """One round's messages, by receiver."""
    if message is None:
        return {}
    if type(message) is not dict and not isinstance(message, Mapping):  # the first is quicker
        return dict.fromkeys(neighbours, _as_vector(agent, message))
    _check_neighbours(agent, neighbours, message)
    return {receiver: _as_vector(agent, values) for receiver, values in message.items()}


def checked_request(agent: str, neighbours: Sequence[str], consensus: Consensus) -> Request:
    chosen, step_size, whose = consensus.neighbours, consensus.step_size, f"{agent!r}'s Consensus"
    if chosen is not None and not (type(chosen) is list and tuple(chosen) == neighbours):
        if isinstance(chosen, str) or not isinstance(chosen, Collection):
            raise InputError(f"neighbours in {whose} must be a list of names, not {chosen!r:.80}.")
        _check_neighbours(agent, neighbours, chosen)
        neighbours = [neighbour for neighbour in neighbours if neighbour in chosen]
    if consensus.rule not in RULES:
        raise unknown_name(f"rule in {whose}:", consensus.rule, RULES)
    averages = consensus.rule == "average"
    if averages and not (isinstance(step_size, float | numbers.Real) and 0 < float(step_size) <= 1):
        raise InputError(
            f"step_size in {whose} must be above 0 and at most 1, not {step_size!r:.80}. Any "
            f"below 1 / (the most neighbours that an agent has) converges."
        )
    values = _as_vector(agent, consensus.values)
    target = (
        NO_TARGET if consensus.target is Consensus.target else _as_vector(agent, consensus.target)
    )
    if len(target) > (len(values) if consensus.rule == "best" else 0):
        raise InputError(
            f'target in {whose} is only for the rule "best", and no longer than the values.'
        )
    return Request(
        values,
        whole_number(f"rounds in {whose}", consensus.rounds, 1, MAX_ROUNDS),
        RULES.index(consensus.rule),
        float(step_size) if averages else 0.0,
        neighbours,
        target,
    )


def _check_neighbours(agent: str, neighbours: Sequence[str], names: Iterable[object]) -> None:
    for name in names:
        if name not in neighbours:
            raise unknown_name(f"neighbour of {agent!r}:", name, neighbours)


def _as_vector(agent: str, values: Any) -> Floats:
    try:
        vector = np.array(values, np.float64, ndmin=1)
        if vector.ndim == 1 and len(vector) <= MAX_MESSAGE_VALUES:
            return vector
    except Exception:  # whatever an object's conversion to an array raises
        pass
    raise InputError(
        f"{agent!r} yielded {values!r:.80}. A message is a flat vector of at most "
        f"{MAX_MESSAGE_VALUES} numbers, a dictionary of such vectors by neighbour, or None."
    )
