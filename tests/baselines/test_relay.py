import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mgenvs
from mgenvs.baselines.relay import Relay, at_point, clear, from_bits, in_bits
from mgenvs.driver import run_episode
from tests.families.p2p.rings import ring, site

NAMES = tuple("abcdef")
ALWAYS = {"when": "always", "probability": 1, "budget_steps": 4, "strike_steps": 4}
JAM = ALWAYS | {"kind": "alternating", "target": "all", "duty": 0.4, "span_s": 0.004}


def groups(seed=0, **faults):
    """By step and agent: its group, and the links on which the status round passed both ways."""
    found = [{} for _ in range(4)]

    def factory(brief):
        relay = Relay(brief, NAMES, len(NAMES) - 1, 60)

        def act(observation):
            seen = brief.observations.decode(observation)
            yield from relay.probe(seen["step"])
            group = yield from relay.gather([-100.0 - brief.index, seen["step"]])
            up = np.compress(seen["received"] * seen["acknowledged"], brief.neighbours)
            found[int(seen["step"])][brief.name] = group, up.tolist()
            return np.zeros(brief.actions.size)

        return act

    scenario = ring([site(load=10)] * len(NAMES)).override({"comms": faults})
    run_episode(mgenvs.parallel_env(scenario), mgenvs.Policy("relay", factory), seed)
    for step, agents in enumerate(found):
        for name, (group, _) in agents.items():
            assert group.rows.tolist() == [[-100 - place, step] for place in group.members]
            assert NAMES[group.members[group.own]] == name
    return found


def names(group):
    return {NAMES[place] for place in group.members}


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([0.1, 0.3, 0.6]))
def test_a_group_is_all_that_the_working_links_join(seed, probability):
    for agents in groups(seed, loss={"model": "independent", "probability": probability}):
        graph = nx.Graph({name: up for name, (_, up) in agents.items()})
        for name, (group, _) in agents.items():
            assert names(group) == nx.node_connected_component(graph, name)


@pytest.mark.parametrize("seed", range(4))
def test_jamming_only_delays_a_flood(seed):
    found = groups(seed, attacks=[JAM])
    assert all(names(group) == set(NAMES) for step in found for group, _ in step.values())


@pytest.mark.parametrize(
    "attack", [{"kind": "false-data", "magnitude": 0.01}, {"kind": "continuous", "start_round": 3}]
)
def test_a_liar_or_one_under_a_late_strike_is_left_out_and_knows_it(attack):
    for agents in groups(attacks=[ALWAYS | attack | {"node": "c"}]):
        for name, (group, _) in agents.items():
            assert names(group) == ({"c"} if name == "c" else set(NAMES) - {"c"})


@pytest.mark.parametrize(
    "lie",
    [
        {"lies": "shift", "amounts": [0] * 7 + [0.01]},
        {"lies": "scale"},
        {"lies": "replay", "amounts": [0.25]},
    ],
)
def test_no_aimed_lie_gets_into_a_table(lie):
    """`groups` checks every row."""
    script = lie | {"lie_above_kw": -1e6, "start_step": 1}
    for agents in groups(siege={"lie_steps": 9, "attackers": [script]})[1:]:
        sizes = sorted(len(group.members) for group, _ in agents.values())
        assert sizes == [1] + [len(NAMES) - 1] * (len(NAMES) - 1)


@given(arrays(np.float32, 5, elements=st.floats(-1e6, 1e6, width=32)), st.integers(0, 99))
def test_bits_survive_any_lie_that_is_smaller_than_the_message(values, seed):
    lie = np.random.default_rng(seed).uniform(-0.999, 0.999, 32 * len(values))
    assert from_bits(in_bits(values) + lie).tolist() == values.tolist()


@given(arrays(float, (3, 4), elements=st.integers(0, 9)), st.floats(-10, 120))
def test_cleared_curves_add_up_to_the_total_or_come_nearest(rises, total):
    curves = rises.cumsum(axis=1)
    nearest = np.clip(total, curves[:, 0].sum(), curves[:, -1].sum())
    assert at_point(curves, clear(curves, total)).sum() == pytest.approx(nearest, abs=1e-9)
