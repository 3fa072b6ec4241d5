"""Train one network for all agents with Stable-Baselines3, and score it."""

from stable_baselines3 import PPO

from mgenvs.leaderboards import evaluate
from mgenvs.wrappers import SB3VecEnv

env = SB3VecEnv("tieline-lossy-v0", num_envs=64)
model = PPO("MlpPolicy", env, 2e-3, n_steps=24, batch_size=960, n_epochs=4, gamma=0.9, seed=0)
model.learn(200_000)
result = evaluate(lambda obs: model.predict(obs, deterministic=True)[0], "tieline-lossy-v0")
print(f"Score: {result['tasks']['tieline-lossy-v0']['score']:.1f}")
