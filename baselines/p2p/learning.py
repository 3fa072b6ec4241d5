"""The learners' numbers for this family, chosen on `validation`."""

SETTINGS = {
    "ppo": {
        "steps": 5_000_000,
        "episodes": 8,
        "gae_lambda": 0.7,
        "learning_rate": 2.5e-3,
        "log_std": -1.0,
    },
    "sac": {"steps": 1_000_000, "episodes": 8, "gamma": 0.9, "log_std": -1.0},
    "ppo-talk": {
        "steps": 14_000_000,
        "rollout": 12,
        "minibatches": 12,
        "epochs": 2,
        "gae_lambda": 0.7,
        "log_std": -1.0,
    },
    "dagger": {"steps": 600_000, "episodes": 39, "epochs": 8},
}
