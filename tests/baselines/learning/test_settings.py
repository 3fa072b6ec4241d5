import pytest

from mgenvs import InputError
from mgenvs.baselines import train
from mgenvs.baselines.learning.settings import ALGORITHMS, TEAM_ALGORITHMS, described, settings_of
from mgenvs.baselines.learning.training import make_recipe
from tests.support import of_each_family

TASK = "tieline-lossy-v2"


def test_a_users_value_goes_over_the_familys_and_that_over_the_default():
    of_family = {"ppo": {"gamma": 0.5, "epochs": 7}, "sac": {"log_std": 1.0}}
    settings = settings_of("mappo", of_family, {"epochs": 9, "steps": 1e4})
    assert (settings.epochs, settings.gamma, settings.steps) == (9, 0.5, 10_000)
    assert settings.log_std == settings_of("ppo", {}, {}).log_std


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_setting_can_be_set_is_listed_and_is_recorded(algo):
    usual = make_recipe(task := "tieline-siege-v2", algo).settings.model_dump()
    changed = {
        key: value + 2 if isinstance(value, int) else value / 2 + 1e-3
        for key, value in usual.items()
    }
    assert make_recipe(task, algo, settings=changed).config().items() >= changed.items()
    assert usual.keys() <= {key for key, meaning, _ in described() if meaning}


@of_each_family
def test_a_name_means_one_algorithm_everywhere(family):
    kinds = {a: type(make_recipe(f"{family}-siege-v2", a).settings).__name__ for a in ALGORITHMS}
    ours = dict.fromkeys(TEAM_ALGORITHMS, "TeamSettings") | {"dagger": "DaggerSettings"}
    assert kinds == {"ppo": "PpoSettings", "mappo": "PpoSettings", "sac": "SacSettings", **ours}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"settings": {"lerning_rate": 1}}, "Did you mean 'learning_rate'"),
        ({"settings": {"rounds": 5}}, r"ppo has no setting 'rounds'. It is for ppo-\*, dagger"),
        ({"settings": {"gamma": 2}}, "gamma = 2 is wrong.*less than or equal to 1"),
        ({"settings": {"gamma": float("nan")}}, "gamma = nan is wrong"),
        ({"settings": {"gamma": "high"}}, "must be a number"),
        ({"settings": {"epochs": True}}, "must be a number"),
        ({"settings": {"epochs": 1.5}}, "epochs = 1.5 is wrong"),
        ({"settings": {"twins": 3}}, "even number"),
        ({"settings": ["gamma=1"]}, "is a dictionary"),
        ({"settings": {"steps": 5}, "steps": 5}, "given twice"),
        ({"algo": "ppo", "teacher": "rule"}, "ppo has no teacher"),
        ({"algo": "dagger", "teacher": "planer"}, "Did you mean 'planner'"),
        ({"algo": "sac", "init": "run"}, "sac cannot go on"),
        (
            {"algo": "ppo-talk", "init": "ppo-talk", "task": "tieline-lossy-v0"},
            "cannot go on from ppo-talk",
        ),
        ({"algo": "ppo-talk", "init": "nothing"}, "no run at nothing"),
        ({"device": "cuda:99"}, "cannot use the device 'cuda:99'"),
        ({"device": "gpu"}, "cannot use the device 'gpu'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(**{"task": TASK, "out": tmp_path / "run"} | options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("of_family", "cause"),
    [
        ({"ppo-talk": {"stages": 3}}, "all families have one network"),
        ({"pop": {}}, "Did you mean 'ppo'"),
        ({"ppo": {"gama": 1}}, "family's setting is wrong.*Did you mean 'gamma'"),
        (print, "is a dictionary"),
    ],
)
def test_a_family_sets_numbers_and_no_structure(of_family, cause):
    with pytest.raises(InputError, match=cause):
        settings_of("ppo", of_family, {})


def test_on_a_gpu_batches_are_larger_and_the_updates_as_many():
    cpu, gpu = (make_recipe(TASK, "ppo-talk", device=device) for device in ("cpu", "cuda:1"))
    assert gpu.rollout_size == 4 * cpu.rollout_size and gpu.config()["device"] == "cuda"
    assert gpu.checkpoints() == [4 * steps for steps in cpu.checkpoints()]
    assert make_recipe(TASK, device="cuda", settings={"episodes": 5}).episodes == 5
