"""A large scenario, made by repeating a small one's microgrids."""

from collections.abc import Iterator, Sequence
from typing import Any

from mgenvs.errors import InputError, listing, whole_number
from mgenvs.families.common.microgrid import MicrogridScenario
from mgenvs.physics.events import Events

MAX_MICROGRIDS = 1000


class Copies:
    """The second copy of `mg1` is `mg1-2`. The last round of copies may be cut short."""

    def __init__(self, scenario: MicrogridScenario, count: object) -> None:
        self._scenario, self._names = scenario, scenario.agents()
        self._count = whole_number("microgrid_count", count, len(self._names), MAX_MICROGRIDS)

    def name(self, place: int) -> str:
        copy, original = divmod(place, len(self._names))
        return self._names[original] + (f"-{copy + 1}" if copy else "")

    def pairs(self, pairs: Sequence[tuple[str, str]]) -> Iterator[tuple[int, tuple[str, str]]]:
        """Each with its original's place. The last is copied once more, to join two rounds."""
        size, places = len(self._names), {name: place for place, name in enumerate(self._names)}
        for first in range(0, self._count, size):
            if first and pairs:
                yield len(pairs) - 1, (self.name(first - 1), self.name(first))
            for number, pair in enumerate(pairs):
                one, other = (first + places[name] for name in pair)
                if max(one, other) < self._count:
                    yield number, (self.name(one), self.name(other))

    def table(self) -> dict[str, Any]:
        """Random events and the reward's scale grow with the count. Attacks stay as they are."""
        scenario, size = self._scenario, len(self._names)
        table, growth = dict(scenario), self._count / size
        table["microgrids"] = [
            scenario.microgrids[place % size].model_copy(update={"name": self.name(place)})
            for place in range(self._count)
        ]
        table["reward_scale_usd"] *= growth
        for key, events in dict(scenario).items():
            if isinstance(events, Events):
                table[key] = dict(events) | {"count": round(events.count * growth)}
        if scenario.comms.links is not None:
            links = [pair for _, pair in self.pairs(scenario.comms.links)]
            linked = set().union(*scenario.comms.links)
            copies = {self.name(n) for n in range(self._count) if self._names[n % size] in linked}
            if alone := copies.difference(*links):
                raise InputError(
                    f"microgrid_count leaves {listing(sorted(alone))} without a link. Choose a "
                    f"multiple of {size}."
                )
            table["comms"] = dict(scenario.comms) | {"links": links}
        return table
