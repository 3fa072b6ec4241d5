"""A task in TorchRL. Needs `pip install torchrl`."""

from torchrl.envs import PettingZooWrapper, check_env_specs

import mgenvs

task = mgenvs.parallel_env("tieline-lossy-v0")
# One group, so that tensors are shaped [agent, ...]. The state is for a centralised critic.
env = PettingZooWrapper(task, group_map={"agents": task.possible_agents}, return_state=True)
check_env_specs(env)

day = env.rollout(max_steps=100)  # random actions, to the episode's end
print("Observations:", tuple(day["agents", "observation"].shape))
print(f"The day cost ${day['next', 'agents', 'info', 'cost'].sum():,.0f}.")
