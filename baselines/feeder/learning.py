"""How the family is learned. The values are `tieline`'s, whose episodes are as long."""

from mgenvs.baselines.learning.settings import Learning, PpoSettings, SacSettings, TeamSettings
from mgenvs.families.common.scenario import Scenario


def learning(scenario: Scenario) -> Learning:
    return Learning(
        PpoSettings(
            steps=3_000_000,
            episodes=32,
            rollout=24,
            minibatches=8,
            gamma=0.98,
            gae_lambda=0.8,
            learning_rate=1e-3,
        ),
        SacSettings(steps=600_000, episodes=16, gamma=0.95, log_std=-1.0),
        talk=TeamSettings(
            steps=3_000_000,
            episodes=32,
            rollout=24,
            minibatches=12,
            critic_epochs=2,
            gamma=0.98,
            gae_lambda=0.8,
        ),
    )
