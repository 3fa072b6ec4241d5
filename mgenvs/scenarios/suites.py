"""The named sets of tasks. A released one never changes; a registered task need be in none."""

CONDITIONS = ("clean", "lossy", "dos", "storm")


def _each(**versions: int) -> tuple[str, ...]:
    return tuple(f"{f}-{condition}-v{n}" for f, n in versions.items() for condition in CONDITIONS)


FIRST = "suite-0"  # what `tasks()`, `all` and a family's name stand for
SUITES = {FIRST: _each(tieline=0, p2p=0, islanding=0, community=0)}
