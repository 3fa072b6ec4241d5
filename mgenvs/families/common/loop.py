"""The order of events in a reset and in a step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgenvs.comms.channel import Channel, reset_channel
from mgenvs.comms.faults import begin_step
from mgenvs.comms.plant_rounds import observe_links, set_free_values, status_round
from mgenvs.compiled import Floats, Observations, helper, kernel
from mgenvs.features import normalise
from mgenvs.plant import ALL_FINITE, first_not_finite
from mgenvs.randomness import episode_key


def build_kernels(
    family: str,
    draw_episode: Callable[[Any, int, int, int], None],
    write_status: Callable[[Any, Channel, int, int], None],
    observe: Callable[[Any, Channel, int, int, Observations], None],
    close_step: Callable[[Any, Channel, int, Floats, Floats], None],
) -> tuple[Callable[..., None], Callable[..., int]]:
    """The kernels behind `Plant.reset` and `Plant.step`, from a family's four helpers.

    Each helper takes the family's world first: a named tuple with `days.calendar`,
    `observation_at`, `observation_scaling` and `action_at` among its fields.
    """

    def reset(
        world: Any,
        channel: Channel,
        seeds: NDArray[np.int64],
        chosen: NDArray[np.bool_],
        out: Observations,
    ) -> None:
        for env in range(len(seeds)):
            if chosen[env]:
                key = episode_key(seeds[env], world.days.calendar[0].split)
                reset_channel(channel, env, key)
                draw_episode(world, env, seeds[env], key)
                for agent in range(out.shape[1]):
                    write_status(world, channel, env, agent)
                _send_statuses(world, channel, env)
                for agent in range(out.shape[1]):
                    observe(world, channel, env, agent, out[env, agent])
                    _finish_observation(world, channel, env, agent, out[env, agent])

    def step(
        world: Any, channel: Channel, actions: Floats, out: Observations, outcomes: Floats
    ) -> int:
        refused = first_not_finite(actions)
        if refused == ALL_FINITE:
            for env in range(len(actions)):
                close_step(world, channel, env, actions[env], outcomes[env])
                channel.clocks[env].step += 1
                for agent in range(out.shape[1]):
                    said = actions[env, agent][world.action_at[0].say :]
                    set_free_values(channel, env, agent, said)
                    write_status(world, channel, env, agent)
                _send_statuses(world, channel, env)
                for agent in range(out.shape[1]):
                    observe(world, channel, env, agent, out[env, agent])
                    _finish_observation(world, channel, env, agent, out[env, agent])
        return refused

    # numba names its cache, and the machine code, after the function.
    reset.__qualname__, step.__qualname__ = f"reset_{family}", f"step_{family}"
    return kernel(reset), kernel(step)


@helper
def _send_statuses(world: Any, channel: Channel, env: int) -> None:
    if channel.clocks[env].step < world.days.calendar[0].steps:
        begin_step(channel, env)
        status_round(channel, env)


@helper
def _finish_observation(
    world: Any, channel: Channel, env: int, agent: int, out: Observations
) -> None:
    observe_links(channel, env, agent, out, world.observation_at[0])
    normalise(out, world.observation_scaling)
