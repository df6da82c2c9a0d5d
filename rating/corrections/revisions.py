"""From what was published and what is true now, to what must be published."""

from collections.abc import Iterable, Sequence

from msgspec import structs

from rating.messages import Message
from rating.results import Cause, Charge, Hold, Line, Revision

_CHARGE_FIELDS = Charge.__struct_fields__


def says_the_same(charge: Charge, published: Revision) -> bool:
    """A clause worded anew, in a terms file or a release, is no reason to revise every bill ever issued."""
    if any(getattr(charge, name) != getattr(published, name) for name in _CHARGE_FIELDS if name != "lines"):
        return False
    return charge.lines == published.lines or _without_clauses(charge) == _without_clauses(published)


def _without_clauses(charge: Charge) -> list[Line]:
    return [structs.replace(line, clause="") for line in charge.lines]


def revise(charge: Charge, last_revision: int, last_total_yen: int, causes: Sequence[Cause]) -> Revision:
    fields = {name: getattr(charge, name) for name in _CHARGE_FIELDS}
    return Revision(
        **fields, revision=last_revision + 1, delta_yen=charge.total_yen - last_total_yen, causes=tuple(causes)
    )


def first_revision(charge: Charge) -> Revision:
    return revise(charge, 0, 0, ())


def is_cancelled(charge: Charge) -> bool:
    return not charge.lines and not charge.total_yen


def cancelled(charge: Charge) -> Charge:
    """What a charge becomes when it no longer applies."""
    return structs.replace(charge, total_yen=0, tax_yen=0, lines=(), kwh=charge.kwh and 0)


def changed_holds(stored: Iterable[Hold], current: Iterable[Hold]) -> tuple[list[Hold], list[Hold]]:
    """The holds to store, releases included, and those of them to publish.

    A hold's sentence changes with every slot that trickles in, so only a new reason is worth a record.
    """
    before = {hold.hold_id: hold for hold in stored}
    now = {hold.hold_id: hold for hold in current}
    released = [structs.replace(hold, state="released") for key, hold in before.items() if key not in now]
    changed = [hold for key, hold in now.items() if hold != before.get(key) or _gains_wording(before[key], hold)]
    news = [hold for hold in changed if (was := before.get(hold.hold_id)) is None or was.reason != hold.reason]
    return changed + released, [hold for hold in news + released if hold.contract_id]


def _gains_wording(stored: Hold, now: Hold) -> bool:
    """One that an earlier release stored, or that was recovered from Kafka, is in English alone."""
    return isinstance(now.message, Message) and not isinstance(stored.message, Message)
