"""A program that was written against a release still runs."""

import importlib
import pkgutil
import runpy

import pytest

import mgenvs
from mgenvs.baselines import built_in_policies
from tests.release.pinned import read
from tests.support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "pin_release.py"))


def takes_every_call(then, now):
    """Each is a list of parameters, as the script spells them."""
    by_place = [[p for p in own if not p.startswith(("*", "..."))] for own in (then, now)]
    given = {p.partition("=")[0].lstrip("*") for p in then}
    needed = {p.lstrip("*") for p in now if "=" not in p and not p.startswith(("**", "..."))}
    return (
        by_place[1][: len(by_place[0])] == by_place[0]
        and all(p in now or p.removeprefix("*") in now for p in then)
        and needed <= given
    )


@pytest.mark.parametrize(
    ("now", "holds"),
    [
        (["a", "b=1", "c=3", "*d=2", "*e=4"], True),
        (["a", "b=1", "d=2"], True),
        (["a", "c=3", "b=1", "*d=2"], False),
        (["a", "b=2", "*d=2"], False),
        (["a", "*b=1", "*d=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*d=2", "*e"], False),
    ],
)
def test_a_function_may_gain_optional_parameters_alone(now, holds):
    assert takes_every_call(["a", "b=1", "*d=2"], now) == holds


def test_each_public_name_takes_the_calls_that_it_took(release):
    for name, then in read(release / "interface.json")["public"].items():
        now = SCRIPT["parameters"](pkgutil.resolve_name(name))
        assert takes_every_call(then, now), (name, then, now)


def test_each_module_imports_with_the_names_that_it_had(release):
    lost = [
        f"{module}.{name}"
        for module, names in read(release / "interface.json")["modules"].items()
        for found in [importlib.import_module(module)]
        for name in names
        if not hasattr(found, name)
    ]
    assert not lost


def test_its_tasks_policies_commands_and_flags_are_still_there(release):
    then = read(release / "interface.json")
    for suite, tasks in then["tasks"].items():
        assert mgenvs.tasks(*filter(None, [suite])) == tasks
    for family, names in then["policies"].items():
        assert built_in_policies(family).keys() >= set(names)
    now = SCRIPT["flags"]()
    for command, flags in then["commands"].items():
        assert set(now[command]) >= set(flags), command
