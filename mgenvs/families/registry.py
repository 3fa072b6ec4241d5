"""The families that this process knows: ours, installed packages' and a script's own."""

import functools
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from mgenvs.errors import InputError, MgenvsError, describe_exception, unknown_name

if TYPE_CHECKING:
    from mgenvs.families.common.plant import Plant

ENTRY_POINTS = "mgenvs.families"
STANDARD = "tieline", "p2p", "islanding", "community", "feeder"  # packages beside this file
STANDARD_TASKS = Path(__file__).parents[1] / "scenarios"
SIEGE = "siege"  # the condition whose attacker aims, and whose seat any other can take
CONDITIONS = ("clean", "lossy", "dos", "storm", SIEGE)


@dataclass(frozen=True, eq=False)
class Family:
    """A plant and its tasks, with what it takes to score them.

    Code may be given as `"module:name"`. It is then imported at its first use.

    Args:
        name: In small letters, digits and `_`.
        plant: A subclass of `ArrayPlant`.
        tasks: A folder of scenario files, each named `NAME-CONDITION-vN.toml`.
        rule: The policy that scores 0: a factory, as `evaluate` takes it.
        bound: What scores 100. It is given a PettingZoo environment that has just been reset, and
            returns a cost that no policy can go under in that episode.
        policies: Further built-in policies, by name. One named `planner` is a second yardstick.
        reference: The name of the one among them that results are compared with.
        paper: Its authors and DOI.
        superseded: By policy, for each of its earlier revisions, the last release that runs it.
        learning: Numbers in place of the learners' defaults, as in `{"ppo": {"gamma": 0.98}}`. The
            tables are `ppo`, `sac`, `ppo-talk`, `dagger`, and `init` for a run that goes on.
        reproduce: The experiments of `mgenvs reproduce`, as our families have them.
        figures: The names of the pictures that those draw.

    Raises:
        InputError: The name is not allowed.
    """

    name: str
    plant: "type[Plant] | str"
    tasks: str | os.PathLike[str]
    rule: object
    bound: Callable[[Any], Any] | str
    _: KW_ONLY
    policies: Mapping[str, object] | str = field(default_factory=dict)
    reference: str | None = None
    paper: str = ""
    superseded: Mapping[str, Sequence[str]] = field(default_factory=dict)
    learning: Mapping[str, Mapping[str, float]] | str = field(default_factory=dict)
    reproduce: Callable[..., Any] | str | None = None
    figures: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(?!(all|suite)$)[a-z][a-z0-9_]*", str(self.name)):
            raise InputError(
                f"A family cannot be named {self.name!r:.80}. Use small letters, digits and `_`, "
                f"and neither `all` nor `suite`."
            )
        if "rule" in self.superseded:
            raise InputError("`rule` is the floor of every score, and has no revisions.")
        if self.name in _waiting and _is_being_imported(point := _waiting[self.name]):
            _add(self, _package_of(point))  # for Gymnasium, which would never ask for it
            del _waiting[self.name]

    def load(self, part: str) -> Any:
        """A field that may be given as `"module:name"`."""
        return self.resolved(getattr(self, part))

    def resolved(self, code: object) -> Any:
        try:
            return pkgutil.resolve_name(code) if isinstance(code, str) else code
        except MgenvsError:
            raise
        except Exception as error:
            cause = describe_exception(error)
            raise InputError(f"The family {self.name!r} cannot load {code!r}: {cause}") from error

    @functools.cached_property
    def plant_type(self) -> "type[Plant]":
        from mgenvs.families.common.plant import Plant

        if not (isinstance(plant := self.load("plant"), type) and issubclass(plant, Plant)):
            raise InputError(f"The plant of {self.name!r} must be a subclass of mgenvs.ArrayPlant.")
        return plant

    @functools.cached_property
    def task_files(self) -> dict[str, Path]:
        """By id, in the order of their versions and conditions."""
        places = {}
        for path in Path(self.tasks).absolute().glob(f"{self.name}-*.toml"):
            if not (parts := re.fullmatch(r"\w+-(\w+)-v(\d+)", path.stem, re.ASCII)):
                raise InputError(f"Rename {path} to the form {self.name}-CONDITION-v0.toml.")
            places[path] = int(parts[2]), (*CONDITIONS, parts[1]).index(parts[1]), parts[1]
        if not places:
            raise InputError(f"{self.tasks} holds no task such as {self.name}-clean-v0.toml.")
        return {path.stem: path for path in sorted(places, key=places.__getitem__)}

    @property
    def is_standard(self) -> bool:
        """Whether it is ours. Of any other, nobody can tell that its code is unchanged."""
        return self.name in STANDARD

    @property
    def package(self) -> str | None:
        """The name and version of the installed one that brought it."""
        return _packages.get(self.name)


_families: dict[str, Family] = {}
_packages: dict[str, str] = {}
_waiting: dict[str, metadata.EntryPoint] = {}
_failures: list[str] = []


def register(family: Family) -> None:
    """Make a family known to this process and its workers. An installed package need not.

    Args:
        family: It replaces one of that name that was registered in this way.

    Raises:
        InputError: The name is an installed family's, or the folder holds no task.
    """
    if not isinstance(family, Family):
        raise InputError(f"register takes a mgenvs.Family, not a {type(family).__name__}.")
    if families().get(family.name) is not family:
        _add(family, None)


def _add(family: Family, package: str | None) -> None:
    if (known := _families.get(family.name)) and (known.is_standard or known.package):
        raise InputError(f"{known.package or 'mgenvs'} has a family named {family.name!r} already.")
    for task in family.task_files.keys() - (known.task_files if known else {}).keys():
        name, arguments = f"mgenvs/{task}", {"task": task}
        pettingzoo.register("parallel", name, "mgenvs:parallel_env", kwargs=arguments)
        pettingzoo.register("aec", name, "mgenvs:env", kwargs=arguments)
        gymnasium.register(
            name,
            "mgenvs.wrappers:CentralEnv",
            vector_entry_point="mgenvs.wrappers:CentralVectorEnv",
            kwargs=arguments,
        )
    _families[family.name] = family
    if package:
        _packages[family.name] = package
    elif not family.is_standard:
        from mgenvs.jobs.packing import PREPARATIONS

        PREPARATIONS[family.name] = functools.partial(_register_in_worker, family)


def _register_in_worker(family: Family) -> None:
    if family.name not in families():
        register(family)


def register_installed() -> None:
    for name in STANDARD:
        register(pkgutil.resolve_name(f"mgenvs.families.{name}:FAMILY"))
    _waiting.update({point.name: point for point in metadata.entry_points(group=ENTRY_POINTS)})
    families()


def families() -> Mapping[str, Family]:
    """By name. A package that is broken must not keep anyone from using the others."""
    for point in [point for point in _waiting.values() if not _is_being_imported(point)]:
        if _waiting.pop(point.name, None):
            try:
                _add_installed(point)
            except Exception as error:
                cause = error if isinstance(error, MgenvsError) else describe_exception(error)
                _failures.append(f"The family of {_package_of(point)} did not load: {cause}")
    return _families


def _add_installed(point: metadata.EntryPoint) -> None:
    if not isinstance(family := point.load(), Family) or family.name != point.name:
        raise InputError(f"{point.value} must be a mgenvs.Family named {point.name!r}.")
    _add(family, _package_of(point))


def _is_being_imported(point: metadata.EntryPoint) -> bool:
    """A package that is imported first imports mgenvs in turn, before it has made its family."""
    specs = (
        getattr(sys.modules.get(name), "__spec__", None) for name in _with_parents(point.module)
    )
    return any(getattr(spec, "_initializing", False) for spec in specs)


def _with_parents(module: str) -> list[str]:
    return [module.rsplit(".", cut)[0] for cut in range(module.count(".") + 1)]


def _package_of(point: metadata.EntryPoint) -> str:
    return f"{point.dist.name} {point.dist.version}" if point.dist else point.value


def load_failures() -> str:
    """Why installed families are missing, if any are."""
    families()
    return " ".join(_failures)


def family_named(name: object) -> Family:
    if not isinstance(name, str) or name not in families():
        raise unknown_name("family", name, families(), load_failures())
    return _families[name]
