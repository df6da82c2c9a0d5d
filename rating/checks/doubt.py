"""What looks wrong with a bill, and the hold that says so."""

from decimal import Decimal
from shlex import quote
from typing import Literal

from msgspec import Struct

from rating.events import DoubtReason
from rating.hold_reasons import Held
from rating.results import Charge

_CURES = {
    "impossible_usage": "Send the readings or the meter_read again, corrected",
    "read_mismatch": "Send the readings or the meter_read again, corrected",
    "unusual_usage": "Correct the usage",
    "large_bill": "Correct what made it so large",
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
        outcome = (
            f"The bill would be {charge.total_yen:,} yen for {charge.kwh:,} kWh. "
            "Any revision that was published before stands meanwhile."
        )
        super().__init__(doubt.reason, f"{doubt.finding} {outcome}", _remedy(doubt, charge))
        self.doubt, self.charge = doubt, charge


def _remedy(doubt: Doubt, charge: Charge) -> str:
    if not doubt.can_be_accepted:
        return "Send the price again, corrected, or raise its limit with check_limits."
    command = f"kenshin accept --contract {quote(charge.contract_id)} --month {charge.bill_month} --by NAME"
    return f"{_CURES[doubt.reason]}, or accept the bill with `{command}`."
