"""A batch of several tasks, and scenarios of other sizes."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgenvs
from mgenvs.errors import InputError
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import CAMPUS, CLEAN, of_each_family

SIEGE = "tieline-siege-v0"
RESIZED = {"sizes.spread": 0.4, "sizes.seed": 7, "reward_scale_usd": 50}


def played(batch, seeds, envs, steps):
    """All that it returns, on the given rows of the same random numbers."""
    random, shape = np.random.default_rng(0), (7, len(batch.agents))
    arrays = [batch.reset(seeds)]
    for _ in range(steps):
        said = random.normal(size=(*shape, 2))[envs]
        arrays += [*batch.exchange(said), *batch.consensus(said, 3, "average", 0.1, weights=True)]
        arrays += batch.step(random.uniform(-1, 1, (*shape, batch.action_table.size))[envs])
        arrays += [batch.state(), *batch.infos().values()]
    return [*arrays, *(batch.final_report()[name] for name in ("cost", "bytes"))]


@pytest.mark.parametrize("threads", [1, 2])
def test_each_environment_gets_what_its_task_gives_alone(threads):
    tasks = ["tieline-storm-v0", SIEGE, mgenvs.variant("tieline-lossy-v0", RESIZED)]
    mixed = copy.deepcopy(mgenvs.batch_env(tasks, 7, threads=threads))
    together = played(mixed, 10, slice(None), 26)
    for task, envs in zip(tasks, (slice(0, 3), slice(3, 5), slice(5, 7)), strict=True):
        alone = mgenvs.batch_env(task, envs.stop - envs.start)
        assert (mixed.tasks[envs] == alone.tasks).all()
        for ours, theirs in zip(together, played(alone, 10 + envs.start, envs, 26), strict=True):
            np.testing.assert_array_equal(ours[envs], theirs)
    assert all(map(mixed.observation_space.contains, together[0].reshape(35, -1)))


@of_each_family
def test_a_suites_family_is_played_in_equal_shares(family):
    batch = mgenvs.batch_env(f"suite-2/{family}", 6)
    assert batch.tasks.tolist() == np.repeat(mgenvs.tasks(f"suite-2/{family}"), 2).tolist()
    batch.reset(0)
    batch.stagger()
    steps = batch.plant.scenario.time.steps
    assert batch.steps_taken().tolist() == [n * steps // 6 for n in range(6)]


def test_an_attacker_moves_only_where_there_is_a_seat():
    batch, alone = mgenvs.batch_env([CLEAN, SIEGE], 4), mgenvs.batch_env(SIEGE, 2)
    views = batch.attacker_view(batch.reset(0))
    np.testing.assert_array_equal(views[2:], alone.attacker_view(alone.reset(2)))
    assert not views[:2, -15:].any()
    batch.attack(np.ones((4, 15)))
    assert batch.exchange(np.ones((4, 5, 1))).arrived.any(axis=(1, 2)).tolist() == [1, 1, 0, 0]
    batch.set_attacker(lambda views: np.zeros((len(views), 15)))
    batch.reset(0)
    for _ in range(24):
        batch.step(np.zeros((4, 5, 8)))
    assert batch.final_report()["jammed_link_steps"].tolist() == [0] * 4


def test_a_nan_in_one_task_steps_none():
    batch, actions = mgenvs.batch_env([CLEAN, SIEGE], 2), np.zeros((2, 5, 8))
    batch.reset(0)
    actions[1, 0, 0] = np.nan
    with pytest.raises(InputError, match="in environment 1"):
        batch.step(actions)
    assert not batch.steps_taken().any()


@pytest.mark.parametrize(
    ("tasks", "envs", "cause"),
    [
        ("suite-1", 64, "differ in their family"),
        ([CLEAN, CAMPUS], 2, "differ in their agents"),
        (["islanding-clean-v0", "islanding-clean-v1"], 2, "differ in their steps"),
        (
            [CLEAN, mgenvs.variant(CLEAN, {"scales.power_kw": 10})],
            2,
            "differ in their observations",
        ),
        ("tieline", 4, "num_envs for 5 tasks"),
        ([], 4, "is empty"),
    ],
)
def test_what_cannot_share_a_batch_is_refused(tasks, envs, cause):
    with pytest.raises(InputError, match=cause):
        mgenvs.batch_env(tasks, envs)


def test_two_kinds_of_seat_share_a_batch_but_no_attacker():
    batch = mgenvs.batch_env([SIEGE, "tieline-siege-v2"], 2)
    with pytest.raises(InputError, match="some at a meter"):
        batch.attacker_view(batch.reset(0))


def leaves(value, place=()):
    if isinstance(value, dict | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*place, key))
    else:
        yield place, value


@of_each_family
@settings(max_examples=3)
@given(seed=st.integers(0, 2**63 - 1))
def test_each_device_is_scaled_by_one_factor_of_its_own_and_no_price_is(family, seed):
    task = mgenvs.tasks(family)[0]
    resized = load_scenario(mgenvs.variant(task, {"sizes": {"spread": 0.4, "seed": seed}}))
    before, factors = dict(leaves(load_scenario(task).model_dump())), {}
    for place, value in leaves(resized.model_dump()):
        if value != before[place] and place != ("description",):
            assert "usd" not in place[-1]
            factors.setdefault(place[:-1], []).append(value / before[place])
    assert all(np.ptp(own) < 1e-12 and 0.6 <= own[0] <= 1.4 for own in factors.values())
    assert len({own[0] for own in factors.values()}) == len(factors) > 3 * 5
    for place, _ in leaves(before):
        if (
            place[0][-1] in ("peak_kw", "rating_kw", "capacity_kwh", "limit_kw")
            and before[place[0]]
        ):
            assert place[0][:-1] in factors
    assert resized.base == task


def test_sizes_repeat_apply_once_and_are_checked(tmp_path):
    (path := tmp_path / "a.toml").write_text(f'base = "{CLEAN}"\n[sizes]\nspread = 0.4\nseed = 7')
    same = [path, mgenvs.variant(path, {"sizes.seed": 7}), mgenvs.variant(CLEAN, RESIZED)]
    other = mgenvs.variant(path, {"sizes.seed": 8})
    assert len({load_scenario(task).digest() for task in same}) == 1
    assert load_scenario(other).digest() != load_scenario(path).digest()
    with pytest.raises(InputError, match=r"sizes\.spread: .* less than or equal to 0\.9"):
        mgenvs.variant(CLEAN, {"sizes.spread": 1})
