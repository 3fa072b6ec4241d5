import copy

import gymnasium
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import mgenvs
from mgenvs import InputError
from mgenvs.drawing import look
from mgenvs.families.registry import STANDARD
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import CLEAN, ROOT, action_plan, by_agent, follow, with_comms


def pixels(frame, colour, half):
    """How many have a colour, in the left (0) or right (1) picture, above the legend."""
    part = np.array_split(frame[: int(0.88 * len(frame))], 2, axis=1)[half]
    return (part == np.rint(255 * np.array(to_rgb(colour)))).all(axis=-1).sum()


@pytest.mark.parametrize("family", STANDARD)
def test_a_frame_depends_on_the_episode_alone_and_leaves_it_unchanged(family):
    task = f"{family}-storm-v2"
    env, plain = mgenvs.parallel_env(task, render_mode="rgb_array"), mgenvs.parallel_env(task)
    plan = action_plan(task)[:4]
    for one in env, plain:
        one.reset(seed=1)
    first = env.render()
    assert first.dtype == np.uint8 and first.shape == (512, 960, 3)
    np.testing.assert_array_equal(follow(env, plan)[0], follow(plain, plan)[0])
    later = copy.deepcopy(env).render()
    assert pixels(later, look.BLUE, 0) > 0 == pixels(first, look.BLUE, 0)
    env.reset(seed=1)
    np.testing.assert_array_equal(env.render(), first)
    assert plain.render() is None


def test_a_frame_shows_the_links_that_its_step_met():
    attack = {"kind": "continuous", "target": "all", "when": "always", "probability": 1}
    attack |= {"start_step": 2, "strike_steps": 1, "budget_steps": 1}
    env = mgenvs.parallel_env(with_comms(attacks=[attack]), render_mode="rgb_array")
    env.reset(seed=0)
    denied = []
    for _ in range(4):
        env.step(by_agent(env, np.zeros((5, 8))))
        denied.append(pixels(env.render(), look.RED, 1) > 0)
    assert denied == [False, False, True, False]


def test_the_green_area_is_the_charge():
    env = mgenvs.parallel_env(CLEAN, render_mode="rgb_array")
    env.reset(seed=0)
    areas, charges = [], []
    for _ in range(2):
        observations = env.step(dict.fromkeys(env.agents, env.action_table.encode(battery=-0.3)))[0]
        seen = env.observation_table.decode(list(observations.values()))
        charges.append(np.sum(seen["energy_kwh"] / seen["battery_capacity_kwh"]))
        areas.append(pixels(env.render(), look.GREEN, 0))
    assert charges[1] / charges[0] > 1.1
    assert areas[1] / areas[0] == pytest.approx(charges[1] / charges[0], rel=0.04)


def test_the_feeders_flows_balance_at_each_bus_but_for_the_losses():
    task = "islanding-clean-v0"
    scenario, env = load_scenario(task), mgenvs.parallel_env(task)
    env.reset(seed=0)
    follow(env, action_plan(task)[:200])
    net_kw = {f"bus {bus}": 0.0 for bus in scenario.feeder.tree()}
    for (start, end), flow_kw in env.plant.scene(0).flows_kw.items():
        net_kw[end] += flow_kw
        net_kw[start] = net_kw.get(start, 0) - flow_kw
    plain = set(scenario.feeder.tree()) - {load.bus for load in scenario.critical()}
    losses_kw = env.plant.ledger(0)["losses_kw"]
    assert all(-1e-4 < net_kw[f"bus {bus}"] <= losses_kw + 1e-4 for bus in plain)
    assert max(map(abs, net_kw.values())) > 10 * losses_kw


@pytest.mark.parametrize(
    "text",
    [
        f"base = '{CLEAN}'\nlines = []\n[[microgrids]]\nname = '$\\x{{$'\nload = {{ peak_kw = 5 }}",
        (ROOT / "examples" / "scale" / "p2p-140.toml").read_text(),
    ],
    ids=["one", "140"],
)
def test_networks_of_any_size_are_drawn(tmp_path, text):
    (tmp_path / "own.toml").write_text(text)
    env = mgenvs.parallel_env(tmp_path / "own.toml", render_mode="rgb_array")
    env.reset(seed=0)
    follow(env, action_plan(tmp_path / "own.toml")[:1])
    assert env.render()[80:440].min() < 128


def test_every_form_draws_the_same_frame():
    forms = (
        mgenvs.env(CLEAN, render_mode="rgb_array"),
        gymnasium.make(f"mgenvs/{CLEAN}", render_mode="rgb_array"),
        gymnasium.make_vec(f"mgenvs/{CLEAN}", 2, render_mode="rgb_array"),
    )
    for env, seed in zip(forms, (4, 4, 3), strict=True):
        env.reset(seed=seed)
    aec, central, (other, vector) = (env.render() for env in forms)
    assert (aec == central).all() and (aec == vector).all() and (aec != other).any()


def test_an_unknown_mode_is_refused():
    with pytest.raises(InputError, match="Choose from: rgb_array"):
        mgenvs.parallel_env(CLEAN, render_mode="human")
