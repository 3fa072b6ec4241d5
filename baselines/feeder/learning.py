"""The learners' numbers for this family, chosen on `validation`."""

SETTINGS = {
    "ppo": {
        "steps": 3_000_000,
        "episodes": 32,
        "minibatches": 8,
        "gamma": 0.98,
        "learning_rate": 1e-3,
    },
    "sac": {"steps": 600_000, "log_std": -1.0},
    "ppo-talk": {"steps": 3_000_000, "episodes": 32, "minibatches": 12, "gamma": 0.98},
    "dagger": {"steps": 50_000, "epochs": 40},
}
