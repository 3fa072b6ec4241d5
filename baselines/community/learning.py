"""The learners' numbers for this family, chosen on `validation`."""

SETTINGS = {
    "ppo": {
        "steps": 5_000_000,
        "rollout": 12,
        "minibatches": 4,
        "gamma": 0.6,
        "gae_lambda": 0.5,
        "log_std": -2.0,
    },
    "sac": {"steps": 1_000_000, "episodes": 32, "twins": 2, "gamma": 0.3, "log_std": -0.7},
    "ppo-talk": {
        "steps": 8_000_000,
        "episodes": 32,
        "rollout": 12,
        "gamma": 0.6,
        "gae_lambda": 0.5,
        "log_std": -2.0,
    },
    "dagger": {"steps": 500_000},
}
