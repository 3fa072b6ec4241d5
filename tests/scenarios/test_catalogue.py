import shutil

import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.families.registry import STANDARD
from mgenvs.scenarios.catalogue import expand, load_scenario, registry
from mgenvs.scenarios.suites import CONDITIONS
from mgenvs.scenarios.template import template
from tests.support import CLEAN, ROOT, copy_of_the_package, python

BASE = 'base = "tieline-lossy-v0"\n'
ATTACK = BASE + '[[comms.attacks]]\nkind = "continuous"\nbudget_steps = 1\n'


def scenario_file(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "site.toml"
    path.write_bytes(text.encode(encoding))
    return path


def test_every_family_has_the_four_conditions():
    assert expand("suite-0") == [f"{f}-{c}-v0" for f in STANDARD[:4] for c in CONDITIONS[:4]]
    assert len({load_scenario(task).digest() for task in registry()}) == len(registry())
    assert {path.stem for path in (ROOT / "mgenvs/scenarios").glob("*.toml")} == set(registry())


def test_a_task_outside_the_suites_is_registered_and_meets_the_contract_tests(tmp_path):
    new, package = "tieline-storm-v9", copy_of_the_package(tmp_path)
    (package / "scenarios" / f"{new}.toml").write_text(BASE + "[comms.loss]\nbad_loss = 0.9")
    shutil.copytree(ROOT / "tests", tmp_path / "tests", ignore=shutil.ignore_patterns("release"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    listed = python("-m", "pytest", "--collect-only", "-q", "tests/contract", cwd=tmp_path).stdout
    assert listed.count(new) == listed.count("tieline-storm-v0") > 30
    code = f"import gymnasium, mgenvs; gymnasium.make('mgenvs/{new}'); print(*mgenvs.tasks())"
    assert python("-c", code, cwd=tmp_path).stdout.split() == mgenvs.tasks()


def test_the_simulator_imports_no_heavy_library():
    heavy = {"cvxpy", "clarabel", "highspy", "torch", "pandas", "matplotlib", "onnxruntime"}
    code = (
        "import sys, mgenvs, mgenvs.wrappers\n"
        "for task in mgenvs.tasks(): mgenvs.parallel_env(task)\n"
        "print(*sys.modules)"
    )
    modules = set(python("-c", code).stdout.split())
    assert "mgenvs.families.common.plant" in modules and not heavy & modules


def test_an_unknown_task_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'tieline-lossy-v2'"):
        mgenvs.parallel_env("tieline-lossy")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "valid"}, "Did you mean 'validation'"),
        ({"reward": "own"}, "Choose from: team, individual"),
        ({"num_envs": 0}, "num_envs must be a whole number from 1"),
        ({"num_envs": 10**12}, "num_envs must be a whole number from 1"),
    ],
)
def test_a_bad_argument_says_what_is_allowed(arguments, message):
    with pytest.raises(InputError, match=message):
        mgenvs.batch_env(CLEAN, **arguments)


@pytest.mark.parametrize("seed", [-1, 2**63, 1.5, "1"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        mgenvs.parallel_env(CLEAN).reset(seed=seed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_overrides_its_base_however_it_was_saved(tmp_path, encoding, newline):
    text = BASE + 'description = "Süd"\n[comms.loss]\nbad_loss = 0.9\n'
    scenario = load_scenario(scenario_file(tmp_path, text.replace("\n", newline), encoding))
    changes = {"description": "Süd", "comms": {"loss": {"bad_loss": 0.9}}}
    assert scenario == load_scenario("tieline-lossy-v0").override(changes)
    assert scenario.comms.loss.good_loss == 0.05


def test_a_scenario_remembers_its_base_outside_its_hash(tmp_path):
    lossy, own = load_scenario("tieline-lossy-v0"), load_scenario(scenario_file(tmp_path, BASE))
    made = [
        lossy,
        own,
        own.override({"description": "x"}),
        own.repeated(7),
        own.with_perfect_links(),
    ]
    assert {scenario.base for scenario in made} == {"tieline-lossy-v0"}
    whole = load_scenario(scenario_file(tmp_path, template("tieline-lossy-v0")))
    assert whole.base is None and whole.digest() == own.digest()
    assert whole == lossy != own and hash(whole) == hash(lossy)


def test_the_hash_follows_values_and_not_words(tmp_path):
    lossy = load_scenario("tieline-lossy-v0")
    assert load_scenario(scenario_file(tmp_path, BASE)).digest() == lossy.digest()
    assert lossy.override({"mismatch": {"max_kw": 41}}).digest() != lossy.digest()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a `family`"),
        ("base = ", "not valid TOML"),
        pytest.param(BASE + "a." * 5000 + "a = 1", "deeper than the limit", id="long key"),
        pytest.param(
            BASE + "x = {" + '"a".' * 5000 + "a = 1}", "deeper than", id="long inline key"
        ),
        pytest.param(BASE + "a = " + "[" * 200 + "]" * 200, "deeper than", id="deep list"),
        pytest.param(BASE + "reward_scale_usd = " + "9" * 5000, "too large", id="long integer"),
        pytest.param(BASE + "format = 0x" + "f" * 5000, "too large", id="long hexadecimal"),
        (BASE + "[microgrids.mg1]\nbattery.efficiency = 1e-320", "efficiency: .* too near zero"),
        ('base = "tieline-lossy"', "Did you mean 'tieline-lossy-v2'"),
        ('format = 1\nfamily = "tielines"', "Did you mean 'tieline'"),
        (BASE + "format = 3", "Upgrade mgenvs"),
        (BASE + 'format = "1"', "as a number, without quotes"),
        (BASE + "[time]\nstep = 3", "time: Unknown key 'step'. Did you mean 'steps'"),
        (BASE + "[time]\nsteps = 10000000", "time.steps: .* 2016"),
        (BASE + "[time]\nsteps = 12", "'mg2', hours 8 to 18, leaves the episode, hours 0 to 12"),
        (BASE + "[time]\nsteps = 169", "touches 8 days"),
        (BASE + '[comms.attacks]\nkind = "continuous"', "double brackets"),
        (ATTACK + "duty = 0.2", "duty has no effect on a continuous attack"),
        (ATTACK + "start_step = 24", "starts after the episode's last step"),
        (ATTACK + 'node = "mg6"', r"comms.attacks\[0\].node: Unknown agent 'mg6'"),
        (BASE + '[comms.loss]\nmodel = "independent"', "needs probability"),
        (BASE + '[[microgrids]]\nname = "a"\nload = {}', "must list its own links too"),
        (BASE + "[mismatch]\nmax_kw = nan", "mismatch.max_kw"),
        (BASE + "[comms.loss]\nprobability = 0.2", 'belongs to model = "independent"'),
        (f'base = "{CLEAN}"\n[comms.loss]\nprobability = 0.2', "need a model"),
        (BASE + '[[lines]]\nbetween = ["mg1", "mg9"]\nlimit_kw = 1', "Unknown agent 'mg9'"),
        (BASE + '[[lines]]\nbetween = ["mg1", "mg1"]\nlimit_kw = 1', "joined to itself"),
        (BASE + f"[tariff]\nsell_usd_per_kwh = {[-0.3] * 24}", "size of any negative price"),
        (BASE + "[prices]\nlost_load_usd_per_kwh = 0.01", "below the price of energy"),
        (
            BASE + '[[comms.outages]]\nbetween = ["mg1", "mg3"]\nstart_step = 0\nsteps = 1',
            "nothing joins 'mg1' and 'mg3'",
        ),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario_file(tmp_path, text))


def test_a_file_that_cannot_be_read_names_the_cause(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_scenario(tmp_path / "absent.toml")
    saved = scenario_file(tmp_path, BASE + 'description = "Süd, 5 €"', "cp1252")
    assert load_scenario(saved).description == "Süd, 5 €"
    with pytest.raises(InputError, match="larger than the limit of 10 MB"):
        load_scenario(scenario_file(tmp_path, "#" * 11_000_000))
