from collections import Counter

import numpy as np
import pytest

import mgenvs
from mgenvs import Policy, PolicyError
from mgenvs.driver import run_episode
from mgenvs.policy import as_policy
from tests.support import CLEAN, policy_cost

IDLE = np.zeros(8)


def run(policy):
    return run_episode(mgenvs.parallel_env(CLEAN), as_policy(policy), seed=0)


def test_conversations_advance_in_lockstep_and_may_end_at_different_rounds():
    heard = {}

    def factory(brief):
        number = int(brief.name[-1])

        def act(observation):
            heard[brief.name] = []
            for round_ in range(number):
                inbox = yield [number, round_]
                heard[brief.name].append({n: m.tolist() for n, m in inbox.messages.items()})
            return IDLE

        return act

    run(factory)
    assert heard["mg3"] == [
        {"mg2": [2, 0], "mg4": [4, 0]},
        {"mg2": [2, 1], "mg4": [4, 1]},
        {"mg4": [4, 2]},
    ]


def test_a_message_goes_to_the_named_neighbour_alone_and_as_a_copy():
    inboxes, sent = {}, np.array([1.0])

    def factory(brief):
        def act(observation):
            inboxes[brief.name] = yield {"mg3": sent} if brief.name == "mg2" else None
            return IDLE

        return act

    report = run(factory).report
    assert [name for name, inbox in inboxes.items() if inbox.messages] == ["mg3"]
    assert inboxes["mg2"].acknowledged == {"mg3"} and not inboxes["mg3"].handshakes
    assert not np.shares_memory(inboxes["mg3"].messages["mg2"], sent)
    # A step's plant rounds send 4 status values and 1 commit value on each of 8 directed links.
    assert (report["messages"], report["bytes"]) == (24 * (16 + 1), 24 * 8 * (8 * 5 + 1))


def test_an_observation_gives_no_view_of_the_others():
    bases = []
    run(lambda observation: bases.append(observation.base) or IDLE)
    assert len(bases) == 120 and all(base is None for base in bases)


@pytest.mark.parametrize("make", [np.array, list])
@pytest.mark.parametrize("talks", [False, True])
def test_an_action_or_a_message_may_be_filled_again_once_it_is_handed_over(make, talks):
    def cost(hand_over):
        shared = make([0.0] * 8)

        def factory(brief):
            def fill(value):
                shared[0] = value
                return hand_over(shared)

            def talk(observation):
                inbox = yield fill(int(brief.name[-1]) / 5)
                agreed = yield mgenvs.Consensus(
                    fill(min(m[0] for m in inbox.messages.values())), 1, "max"
                )
                return fill(2 * agreed.values[0] - 1)

            return talk if talks else lambda observation: fill(int(brief.name[-1]) / 3 - 1)

        return run(factory).report["cost"]

    assert cost(lambda shared: shared) == cost(make)


def test_a_counter_that_agents_share_counts_once():
    class Counting:
        def __init__(self):
            self.counters = Counter()

        def act(self, observation):
            self.counters["acts"] += 1
            return IDLE

    one = Counting()
    assert (
        run(lambda brief: one).counters == run(lambda brief: Counting()).counters == {"acts": 120}
    )


class Controller:
    def __init__(self, anything):
        self.size = anything.action_space.shape

    def act(self, observation):
        return np.zeros(self.size)


@pytest.mark.parametrize(
    "policy",
    [
        Controller,
        lambda brief: Controller(brief),
        lambda b: Controller(b),
        lambda b: lambda x: IDLE,
        lambda observation: IDLE,
        lambda x: 0 * x[:8],
        lambda _: [0] * 8,
        Policy("all", lambda briefs: lambda seen: dict.fromkeys(briefs, IDLE), "central"),
    ],
)
def test_factories_and_plain_functions_are_told_apart(policy):
    assert policy_cost(CLEAN, policy, 0) == policy_cost(CLEAN, "idle", 0)


def test_an_unknown_track_is_refused():
    with pytest.raises(mgenvs.InputError, match="Did you mean 'decentralised'"):
        Policy("own", Controller, "decentralized")


class Attached:
    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("Use tensor.detach() first.")


def endless(observation):
    while True:
        yield None


def to_a_stranger(observation):
    yield {"mg5": [1.0]}


def in_words(observation):
    yield "hello"


def without_an_action(observation):
    yield [1.0]


def closing(observation):
    raise GeneratorExit


def failing_in_a_round(observation):
    yield [1.0]
    raise KeyError("gain")


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: 1 / 0, r"mg1 raised ZeroDivisionError.*test_driver.py, line \d+"),
        (lambda obs: next(iter([])), "mg1 raised StopIteration"),
        (lambda brief: brief.seed, "mg1 raised AttributeError"),
        (lambda b: b.seed, "mg1 raised AttributeError.*'Brief'"),
        (lambda obs: IDLE + np.nan, "'mg1' holds a NaN"),
        (lambda obs: (IDLE, None), r"take \[0\]"),
        (lambda obs: Attached(), "not a vector .*detach"),
        (lambda brief: brief.actions.encode(batery=1), "Did you mean 'battery'"),
        (lambda brief: Attached(), "must return an object with an `act` method"),
        (failing_in_a_round, "mg1 raised KeyError: 'gain'"),
        (closing, "mg1 raised GeneratorExit"),
        (endless, "still talking"),
        (to_a_stranger, "Unknown neighbour of 'mg1': 'mg5'"),
        (in_words, "A message is a flat vector"),
        (without_an_action, "not a vector but None"),
    ],
)
def test_a_failing_policy_is_reported_with_its_task_episode_and_agent(policy, message):
    with pytest.raises(PolicyError, match=f"on {CLEAN}, episode seed 0, step 0: .*{message}"):
        run(policy)
