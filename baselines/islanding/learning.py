"""The learners' numbers for this family, chosen on `validation`."""

SETTINGS = {
    "ppo": {
        "steps": 10_000_000,
        "episodes": 48,
        "twins": 2,
        "rollout": 8,
        "minibatches": 4,
        "gamma": 0.985,
        "gae_lambda": 0.75,
        "log_std": -1.3,
    },
    "sac": {"steps": 2_000_000, "episodes": 8, "gamma": 0.98, "log_std": -1.5},
    "ppo-talk": {
        "steps": 24_000_000,
        "episodes": 96,
        "twins": 2,
        "rollout": 4,
        "minibatches": 4,
        "gamma": 0.995,
        "gae_lambda": 0.75,
        "log_std": -1.3,
    },
    "dagger": {"steps": 1_000_000, "episodes": 39, "epochs": 8},
    "init": {"log_std": -2.5, "learning_rate": 3e-5, "epochs": 1, "minibatches": 1},
}
