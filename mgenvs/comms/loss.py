"""Random loss on a directed link. Independent loss is a two-state chain that never turns bad."""

from mgenvs.comms.settings import Loss
from mgenvs.compiled import Record, Records, helper, record, records
from mgenvs.randomness import Stream, uniform

LOSS = record(
    active=bool,
    per_round=bool,
    start_step=int,
    good_loss=float,
    bad_loss=float,
    good_to_bad=float,
    bad_to_good=float,
)


def loss_record(loss: Loss) -> Records:
    active = loss.model != "none"
    row = loss.model_dump() | {"active": active, "per_round": active and loss.per == "round"}
    if loss.model == "independent":
        row |= {"good_loss": loss.probability, "good_to_bad": 0.0}
    return records(LOSS, [row])


@helper
def is_bad(loss: Record, was_bad: bool, key: int, step: int, round_: int, link: int) -> bool:
    """The chain's next state. It starts from its stationary distribution."""
    if loss.good_to_bad == 0.0:
        return False
    draw = uniform(key, Stream.LINK_STATE, step, round_, link)
    if step == 0 and round_ == 0:
        return bool(draw * (loss.good_to_bad + loss.bad_to_good) < loss.good_to_bad)
    return bool(draw >= loss.bad_to_good if was_bad else draw < loss.good_to_bad)


@helper
def is_lost(loss: Record, bad: bool, key: int, step: int, round_: int, link: int) -> bool:
    if step < loss.start_step:
        return False
    return bool(
        uniform(key, Stream.LOSS, step, round_, link) < (loss.bad_loss if bad else loss.good_loss)
    )
