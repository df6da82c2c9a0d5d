"""What looks wrong with a bill, and the hold that says so."""

from decimal import Decimal
from shlex import quote
from typing import Literal

from msgspec import Struct

from rating.events import DoubtReason
from rating.hold_reasons import Held
from rating.messages import in_a_row, say
from rating.results import Charge

PRICE_REMEDY = say("correct_price", "Send the price again, corrected, or raise its limit with check_limits.")
_CURES = {
    "impossible_usage": say("cure_values", "Send the readings or the meter_read again, corrected"),
    "read_mismatch": say("cure_values", "Send the readings or the meter_read again, corrected"),
    "unusual_usage": say("cure_usage", "Correct the usage"),
    "large_bill": say("cure_large_bill", "Correct what made it so large"),
}


class Doubt(Struct, frozen=True, kw_only=True):
    """`value` is beyond `limit`, and both are in `unit`."""

    reason: DoubtReason
    value: Decimal
    limit: Decimal
    unit: Literal["yen", "kW", "kWh"]
    finding: str

    @property
    def can_be_accepted(self) -> bool:
        """An acceptance says that the usage is real, which is no answer to a price."""
        return self.reason != "impossible_price"


class Doubted(Held):
    """A bill that is worked out in full, and held."""

    def __init__(self, doubt: Doubt, charge: Charge) -> None:
        outcome = say(
            "bill_would_be",
            "The bill would be {total_yen:,} yen for {kwh:,} kWh. Any revision that was published before "
            "stands meanwhile.",
            total_yen=charge.total_yen,
            kwh=charge.kwh,
        )
        super().__init__(doubt.reason, in_a_row([doubt.finding, outcome]), _remedy(doubt, charge))
        self.doubt, self.charge = doubt, charge


def _remedy(doubt: Doubt, charge: Charge) -> str:
    if not doubt.can_be_accepted:
        return PRICE_REMEDY
    command = f"kenshin accept --contract {quote(charge.contract_id)} --month {charge.bill_month} --by NAME"
    return say(
        "correct_or_accept", "{cure}, or accept the bill with `{command}`.", cure=_CURES[doubt.reason], command=command
    )
