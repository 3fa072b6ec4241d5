"""A controller that talks: it tells its neighbours what it can spare, then asks for what it lacks.

mgenvs evaluate tieline --policy examples/ask_neighbours.py:AskNeighbours
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from mgenvs import Brief, Inbox


class AskNeighbours:
    def __init__(self, brief: Brief) -> None:
        self.brief = brief

    def act(self, observation: np.ndarray) -> Generator[Any, Inbox, np.ndarray]:
        margin_kw = self.brief.observations.decode(observation)["margin_kw"]
        inbox = yield [margin_kw]  # one round

        heard = inbox.handshakes
        spare_kw = np.array(
            [max(heard[n][0], 1) if n in heard else 0 for n in self.brief.neighbours]
        )
        asked_kw = max(-margin_kw, 0) * spare_kw / max(spare_kw.sum(), 1)
        # A contract lies midway between two proposals, and a neighbour with spare proposes zero.
        flow = -2 * asked_kw / self.brief.ratings.line_limits_kw
        return self.brief.actions.encode(battery=-1, flow=flow)
