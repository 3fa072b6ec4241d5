"""A move of the seated attacker, and the referee that holds it to the rules.

A move may be replaced until the step's first round. It is paid for when the step ends.
"""

import numpy as np

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import NOBODY
from mgenvs.comms.siege.settings import SHIFTS
from mgenvs.core.compiled import Floats, helper
from mgenvs.core.features import Feature, Table

# The entries of a move, counted from the end of its `jam`.
LIE, SCALE, REPLAY, SHIFT = range(4)


def move_table(edges: int) -> Table:
    jam = "Above 0 jams the link. If the budget is short, the highest are taken"
    return Table(
        [
            Feature("jam", "-", jam, -1, 1, size=edges),
            Feature("lie", "-", "Above 0, the compromised agent lies as the rest says", -1, 1),
            Feature("scale", "share", "Of the magnitude, times each value", -1, 1),
            Feature("replay", "share", "Of `replay_steps`, rounded up; none at or below 0", -1, 1),
            Feature(
                "shift",
                "share",
                f"Of the magnitude, times full scale; entry i gets shift i modulo {SHIFTS}",
                -1,
                1,
                size=SHIFTS,
            ),
        ]
    )


@helper
def referee(channel: Channel, env: int, move: Floats) -> None:
    rules, seat, edges = channel.rules[0], channel.seats[env], len(channel.edges)
    left, asked = rules.jam_link_steps - seat.jammed_link_steps, 0
    for edge in range(edges):
        asked += move[edge] > 0.0
    seat.jams = min(asked, left)
    for number in range(edges):
        edge = channel.edges[number]
        aimed = move[number] > 0.0 and (asked <= left or rank(move[:edges], number) < left)
        channel.link_states[env, edge.first, edge.first_slot].aimed = aimed
        channel.link_states[env, edge.second, edge.second_slot].aimed = aimed
    lies = move[edges + LIE] > 0.0 and seat.lying_steps < rules.lie_steps
    seat.lying = seat.compromised if lies else NOBODY
    seat.scale = _share(move[edges + SCALE])
    seat.replay_steps = int(np.ceil(max(_share(move[edges + REPLAY]), 0.0) * rules.replay_steps))
    for entry in range(SHIFTS):
        seat.shifts[entry] = _share(move[edges + SHIFT + entry])


@helper
def rank(values: Floats, place: int) -> int:
    """How many come before it: those that are higher, and the equal ones in earlier places."""
    before = 0
    for other in range(len(values)):
        before += values[other] > values[place] or (
            values[other] == values[place] and other < place
        )
    return before


@helper
def _share(asked: float) -> float:
    return min(max(asked, -1.0), 1.0) if asked == asked else 0.0


@helper
def pay_for_move(channel: Channel, env: int) -> None:
    """That of the step which has just ended."""
    seat = channel.seats[env]
    seat.jammed_link_steps += seat.jams
    seat.lying_steps += seat.lying != NOBODY
    if seat.jams > 0:
        seat.last_jam_step = channel.clocks[env].step - 1
