"""Watching the link between the first two microgrids."""

import numpy as np

import mgenvs
from mgenvs.comms.rounds import exchange
from tests.support import with_comms


def watch(envs=1500, **comms):
    """On the link from mg1 to mg2, by step and episode: status lost out, lost back, stale."""
    batch = mgenvs.batch_env(with_comms(**comms), envs)
    observations, rows = batch.reset(seed=0), []
    for _ in range(23):
        seen = batch.observation_table.decode(observations[:, 0])
        observations = batch.step(np.zeros((envs, 5, 8)))[0]
        stale = batch.observation_table.decode(observations[:, 0])["stale_steps"][:, 0] > 0
        rows.append([seen["acknowledged"][:, 0] == 0, seen["received"][:, 0] == 0, stale])
    return np.moveaxis(rows, 1, 0)


def talk(env, rounds, values=1):
    """Whether each of mg1's and mg2's messages reached the other, shaped [round, direction]."""
    outboxes = {"mg1": {"mg2": np.ones(values)}, "mg2": {"mg1": np.ones(values)}}
    inboxes = [exchange(env.plant.channel, env.plant.graph, outboxes) for _ in range(rounds)]
    return np.array([[bool(inbox[name].acknowledged) for name in outboxes] for inbox in inboxes])
