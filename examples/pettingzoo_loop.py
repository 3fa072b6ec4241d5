"""One episode of random actions, through PettingZoo's parallel interface."""

import mgenvs

env = mgenvs.parallel_env("tieline-lossy-v0")
observations, infos = env.reset(seed=0)
cost = 0.0
while env.agents:
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    cost += sum(info["cost"] for info in infos.values())
print(f"The day cost ${cost:,.0f}, and {env.report()['messages_lost']} messages were lost.")
