"""The named sets of tasks. A released one never changes; a registered task need be in none."""

from mgenvs.families.registry import CONDITIONS, SIEGE, families


def _each(conditions: tuple[str, ...], **versions: int) -> tuple[str, ...]:
    return tuple(f"{f}-{condition}-v{n}" for f, n in versions.items() for condition in conditions)


FIRST = "suite-0"
CURRENT = "suite-1"  # what `tasks()`, `all` and a family's name stand for
NEXT = "suite-2"  # its tasks are final, and it has no trained agents yet
OVERALL = "all"
SUITES = {
    FIRST: _each(CONDITIONS[:4], tieline=0, p2p=0, islanding=0, community=0),
    CURRENT: _each(CONDITIONS, tieline=0, p2p=1, islanding=1, community=0),
    NEXT: _each(("lossy", "storm", SIEGE), tieline=2, p2p=2, islanding=2, community=2, feeder=2),
}
SHOWN = CURRENT, NEXT, FIRST  # in this order
REPLACED = set(SUITES[FIRST]) - set(SUITES[CURRENT])
SIEGES = tuple(task for task in SUITES[CURRENT] if f"-{SIEGE}-" in task)


def family_of(task: str) -> str:
    return task.partition("-")[0]


def group_name(suite: str, family: str = "") -> str:
    """Such as `suite-1` or `suite-1/p2p`."""
    return f"{suite}/{family}".removesuffix("/")


def groups_of(suite: str) -> dict[str, list[str]]:
    """The whole suite and each of its families, with their tasks."""
    groups = {group_name(suite): list(SUITES[suite])}
    for task in SUITES[suite]:
        groups.setdefault(group_name(suite, family_of(task)), []).append(task)
    return groups


def families_of(suite: str) -> list[str]:
    return list(dict.fromkeys(map(family_of, SUITES[suite])))


def short_names() -> dict[str, str]:
    """`all` and each family's name, with its group in the current suite, or else in the next."""
    current, coming = (
        {name.partition("/")[2] or OVERALL: name for name in groups_of(suite)}
        for suite in (CURRENT, NEXT)
    )
    return current | {short: name for short, name in coming.items() if short not in current}


def targets() -> dict[str, list[str]]:
    """Every name for several tasks."""
    groups = {name: tasks for suite in SUITES for name, tasks in groups_of(suite).items()}
    return groups | {short: groups[name] for short, name in short_names().items()} | outside()


def outside() -> dict[str, list[str]]:
    """Each family that is in no suite, with all its tasks."""
    return {name: list(one.task_files) for name, one in families().items() if not one.is_standard}
