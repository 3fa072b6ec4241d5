"""A task in TorchRL, on the batched simulator. Needs the `torchrl` extra."""

from torchrl.envs import check_env_specs

from mgenvs.wrappers import TorchRLEnv

env = TorchRLEnv("tieline-lossy-v0", num_envs=16, seed=0)
check_env_specs(env)

days = env.rollout(max_steps=100)  # random actions, to the episodes' end
print("Observations:", tuple(days["agents", "observation"].shape))  # [env, step, agent, feature]
print(f"A day cost ${days['next', 'agents', 'info', 'cost'].sum() / 16:,.0f} on average.")
