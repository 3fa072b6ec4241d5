"""The named sets of tasks. A released one never changes; a registered task need be in none."""

SIEGE = "siege"  # the condition whose attacker aims, and whose seat any other can take
CONDITIONS = ("clean", "lossy", "dos", "storm", SIEGE)


def _each(conditions: tuple[str, ...], **versions: int) -> tuple[str, ...]:
    return tuple(f"{f}-{condition}-v{n}" for f, n in versions.items() for condition in conditions)


FIRST = "suite-0"  # what `tasks()`, `all` and a family's name stand for
CURRENT = "suite-1"
OVERALL = "all"
SUITES = {
    FIRST: _each(CONDITIONS[:4], tieline=0, p2p=0, islanding=0, community=0),
    CURRENT: _each(CONDITIONS, tieline=0, p2p=1, islanding=1, community=0),
}
SIEGES = tuple(task for task in SUITES[CURRENT] if f"-{SIEGE}-" in task)


def family_of(task: str) -> str:
    return task.partition("-")[0]


def group_name(suite: str, family: str = "") -> str:
    """Such as `suite-1` or `suite-1/p2p`. The first suite's are `all` and `p2p`."""
    if suite == FIRST:
        return family or OVERALL
    return f"{suite}/{family}".removesuffix("/")


def groups_of(suite: str) -> dict[str, list[str]]:
    """The whole suite and each of its families, with their tasks."""
    found = {group_name(suite): list(SUITES[suite])}
    for task in SUITES[suite]:
        found.setdefault(group_name(suite, family_of(task)), []).append(task)
    return found


def targets() -> dict[str, list[str]]:
    """Every name for several tasks."""
    found = {name: own for suite in SUITES for name, own in groups_of(suite).items()}
    spelt_out = {
        f"{FIRST}/{name}": own for name, own in groups_of(FIRST).items() if name != OVERALL
    }
    return found | {FIRST: found[OVERALL]} | spelt_out


def note_on(target: str) -> str | None:
    """For a target that means the first suite."""
    if target not in targets() or target.startswith(CURRENT):
        return None
    newer = f"{CURRENT}/{target.rpartition('/')[2]}"
    newer = newer if newer in targets() else CURRENT
    return f"{target!r} is of the first suite, {FIRST}. The current one is {CURRENT}: see {newer}."
