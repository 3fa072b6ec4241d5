"""The learners' settings: their defaults, what a family makes of them, and what a user does."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, ValidationError

from mgenvs.core.schema import Section
from mgenvs.errors import InputError, unknown_name

DAGGER, HARDENED, TALK = "dagger", "ppo-hardened", "ppo-talk"
TUNING = "init"  # stands for an algorithm where settings are those of a run that goes on
STRUCTURE = "width", "stages", "rounds", "values", "memory"  # the same for every family
GPU_FACTOR = 4  # times the episodes and the steps, which leaves the number of updates as it is


def _key(meaning: str, least: float, most: float) -> Any:
    return Field(description=meaning, ge=least, le=most)


_Epochs = Annotated[int, _key("Passes over a rollout; for dagger, over all turns so far", 1, 1000)]


class Settings(Section):
    steps: Annotated[int, _key("Agent-steps in all", 1, 10**12)] = 2_000_000
    episodes: Annotated[int, _key("Different training episodes at once", 1, 10**5)] = 16
    learning_rate: Annotated[float, _key("Adam's first rate, which then falls linearly", 0, 1)] = (
        1.5e-3
    )
    width: Annotated[int, _key("Units in each hidden layer", 1, 2048)] = 64


class RewardSettings(Settings):
    twins: Annotated[int, _key("Copies of each episode, an even number", 2, 64)] = 4
    rollout: Annotated[int, _key("Steps of each agent between updates", 1, 10**4)] = 24
    minibatches: Annotated[int, _key("Parts of a rollout; for sac, updates after it", 1, 10**4)] = 6
    gamma: Annotated[float, _key("The discount of a step", 0, 1)] = 0.95
    log_std: Annotated[float, _key("The logarithm of the first exploration noise", -10, 2)] = -0.5


class PpoSettings(RewardSettings):
    gae_lambda: Annotated[float, _key("The decay of generalised advantages", 0, 1)] = 0.8
    epochs: _Epochs = 3


class SacSettings(RewardSettings):
    entropy_weight: Annotated[float, _key("The first weight of the entropy", 1e-9, 10)] = 0.005


class NetworkSettings(Settings):
    stages: Annotated[int, _key("Averages over the team in each step", 0, 8)] = 2
    rounds: Annotated[int, _key("Rounds of messages in each average", 1, 1000)] = 100
    values: Annotated[int, _key("Numbers in a message", 1, 256)] = 8


class TeamSettings(NetworkSettings, PpoSettings):
    memory: Annotated[int, _key("The size of a GRU, or 0 for none", 0, 1024)] = 0
    span: Annotated[int, _key("Steps that the GRU's gradient goes back through", 1, 10**4)] = 8
    critic_learning_rate: Annotated[float, _key("The critic's first rate", 0, 1)] = 1.5e-3
    critic_epochs: Annotated[int, _key("The critic's passes over a rollout", 1, 100)] = 2
    max_kl: Annotated[float, _key("An update ends once the policy has moved so far", 0, 1e9)] = 0.03
    range_loss: Annotated[float, _key("The weight of means beyond -1 or 1", 0, 1e6)] = 1.0
    warm_up: Annotated[float, _key("The share of the run that trains the critic alone", 0, 1)] = 0.0


class DaggerSettings(NetworkSettings):
    epochs: _Epochs = 10
    batch_size: Annotated[int, _key("Agent-steps in an update", 1, 10**6)] = 512
    weight_decay: Annotated[float, _key("AdamW's decay of the weights", 0, 10)] = 0.05
    huber_delta: Annotated[float, _key("Errors beyond it count linearly", 1e-6, 2)] = 0.02


_TALK = {"steps": 5_000_000}
# By name, its settings, the table of a family that applies to them, and its own defaults.
_ALGORITHMS: Mapping[str, tuple[type[Settings], str, Mapping[str, float]]] = {
    "ppo": (PpoSettings, "ppo", {}),
    "mappo": (PpoSettings, "ppo", {}),
    "sac": (
        SacSettings,
        "sac",
        {"steps": 500_000, "rollout": 1, "minibatches": 2, "learning_rate": 1e-3},
    ),
    TALK: (TeamSettings, TALK, _TALK),
    HARDENED: (TeamSettings, TALK, _TALK),
    "ppo-gru": (TeamSettings, TALK, _TALK | {"stages": 0, "memory": 32}),
    "ppo-plain": (TeamSettings, TALK, _TALK | {"stages": 0}),
    DAGGER: (DaggerSettings, DAGGER, {"steps": 500_000, "episodes": 48, "learning_rate": 4e-3}),
}
ALGORITHMS = tuple(_ALGORITHMS)
TEAM_ALGORITHMS = tuple(name for name, (_, table, _) in _ALGORITHMS.items() if table == TALK)
_GOING_ON = {
    "learning_rate": 2e-4,
    "log_std": -1.5,
    "epochs": 2,
    "warm_up": 0.05,
    "range_loss": 0.0,
}

Tables = Mapping[str, Mapping[str, float]]
"""A family's numbers for `ppo` and `mappo`, `sac`, our own loop of PPO, `dagger`, and `TUNING`."""


def described() -> list[tuple[str, str, str]]:
    """Each setting's key and meaning, and in words the algorithms that have it."""
    fields = {k: f for kind, _, _ in _ALGORITHMS.values() for k, f in kind.model_fields.items()}
    rows = []
    for key, field in fields.items():
        have = [algo for algo, (kind, _, _) in _ALGORITHMS.items() if key in kind.model_fields]
        names = ", ".join(dict.fromkeys("ppo-*" if a in TEAM_ALGORITHMS else a for a in have))
        rows.append(
            (key, field.description or "", "all" if len(have) == len(ALGORITHMS) else names)
        )
    return rows


def settings_of(
    algo: str,
    of_family: Tables,
    given: Mapping[str, Any],
    structure: Mapping[str, int] | None = None,
    on_gpu: bool = False,
) -> Settings:
    """`structure` is that of the network that it goes on from."""
    kind, table, defaults = _ALGORITHMS[algo]
    _check_tables(of_family)
    values = {**defaults, **of_family.get(table, {})}
    if structure is not None:
        values |= {**_GOING_ON, **of_family.get(TUNING, {})} if table == TALK else {}
        if structure["memory"] and table != TALK:
            raise InputError(f"{algo} cannot go on from a network with a memory.")
        values |= {key: size for key, size in structure.items() if key in kind.model_fields}
    usual = _made(kind, values, "The family's")
    if on_gpu and isinstance(usual, RewardSettings):
        values |= {"episodes": GPU_FACTOR * usual.episodes, "steps": GPU_FACTOR * usual.steps}
    elif on_gpu:
        values["batch_size"] = GPU_FACTOR * usual.model_dump()["batch_size"]
    for key in (key for key in given if key not in kind.model_fields):
        for algos in (algos for other, _, algos in described() if other == key):
            raise InputError(f"{algo} has no setting {key!r}. It is for {algos}.")
        raise unknown_name(f"{algo} setting", key, kind.model_fields)
    for key in (key for key, value in (structure or {}).items() if given.get(key, value) != value):
        raise InputError(f"The network that this run goes on from has {key} {values[key]}.")
    return _made(kind, values | dict(given), "The")


def _check_tables(of_family: Tables) -> None:
    tables = {table for _, table, _ in _ALGORITHMS.values()} | {TUNING}
    if not isinstance(of_family, Mapping):
        raise InputError("A family's `learning` is a dictionary, such as {'ppo': {'gamma': 0.9}}.")
    for name, values in of_family.items():
        if name not in tables or not isinstance(values, Mapping):
            raise unknown_name("`learning` table", name, sorted(tables))
        for key in (key for key in values if key in STRUCTURE):
            raise InputError(f"A family cannot set {key!r}: all families have one network.")


def _made(kind: type[Settings], values: Mapping[str, Any], whose: str) -> Settings:
    for key in (key for key, value in values.items() if isinstance(value, bool | str)):
        raise InputError(f"{whose} setting {key} must be a number, not {values[key]!r:.80}.")
    try:
        settings = kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f" {key} = {values[str(key)]!r:.80}" for key in first["loc"])
        raise InputError(f"{whose} setting{place} is wrong. {first['msg'].rstrip('.')}.") from None
    if isinstance(settings, RewardSettings) and settings.twins % 2:
        raise InputError(f"{whose} setting twins must be an even number, not {settings.twins}.")
    return settings
