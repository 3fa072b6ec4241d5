"""Random loss on a directed link. Independent loss is a two-state chain that never turns bad."""

import numpy as np

from mgenvs.comms.settings import Loss
from mgenvs.core.compiled import Floats, Record, Records, helper, record, records
from mgenvs.core.randomness import Stream, happens, integer, odds_of, uniform

# For the good state and then the bad. To look one up is quicker than to branch on a coin toss.
_ODDS = np.dtype((np.int64, 2))
LOSS = record(
    active=bool,
    per_round=bool,
    start_step=int,
    good_to_bad=float,
    bad_to_good=float,
    loss_odds=_ODDS,
    change_odds=_ODDS,
)


def loss_record(loss: Loss) -> Records:
    active = loss.model != "none"
    row = loss.model_dump() | {"active": active, "per_round": active and loss.per == "round"}
    if loss.model == "independent":
        row |= {"good_loss": loss.probability, "good_to_bad": 0.0}
    if loss.model == "trace":
        row["good_to_bad"] = 0.0
    row["loss_odds"] = odds_of(row["good_loss"]), odds_of(row["bad_loss"])
    row["change_odds"] = odds_of(row["good_to_bad"]), odds_of(row["bad_to_good"])
    return records(LOSS, [row])


def loss_trace(loss: Loss) -> Floats:
    """By frame, 1 if it was lost. It is empty for any other model."""
    return (
        loss.trace.recording().values.copy()
        if loss.model == "trace" and loss.trace
        else np.zeros(0)
    )


@helper
def is_bad(loss: Record, was_bad: bool, key: int, step: int, round_: int, link: int) -> bool:
    """The chain's next state. It starts from its stationary distribution."""
    if loss.good_to_bad == 0.0:
        return False
    if step == 0 and round_ == 0:
        draw = uniform(key, Stream.LINK_STATE, step, round_, link)
        return bool(draw * (loss.good_to_bad + loss.bad_to_good) < loss.good_to_bad)
    odds = loss.change_odds[np.uint32(was_bad)]
    return bool(was_bad != happens(key, Stream.LINK_STATE, step, round_, link, odds))


@helper
def is_lost(
    loss: Record, trace: Floats, bad: bool, key: int, step: int, round_: int, link: int
) -> bool:
    if step < loss.start_step:
        return False
    if len(trace):
        # Each link joins the trace at a place of its own: once, or under loss per round each step.
        start = integer(key, Stream.LOSS, step if loss.per_round else 0, 0, link, len(trace))
        return bool(trace[(start + (round_ if loss.per_round else step)) % len(trace)])
    return happens(key, Stream.LOSS, step, round_, link, loss.loss_odds[np.uint32(bad)])
