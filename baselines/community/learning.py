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
        "epochs": 2,
        "learning_rate": 1e-3,
        "rollout": 12,
        "gamma": 0.6,
        "gae_lambda": 0.5,
        "log_std": -2.0,
    },
    "dagger": {"steps": 300_000},
    "init": {"gamma": 0.95, "gae_lambda": 0.7, "log_std": -3.2, "learning_rate": 5e-5},
}
