"""The shape of every charge that is not a bill."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from rating.billing.lines import Item, lines_of
from rating.contracts.contract_life import Life
from rating.exact import plain
from rating.results import Charge, charge_id
from rating.tariffs.terms import Terms
from rating.timeline import Month


def other_charge(
    life: Life,
    terms: Terms,
    kind: str,
    day: date,
    items: Sequence[Item],
    *,
    bill_month: Month | None = None,
    reference: str | None = None,
    tax_yen: int = 0,
    tax_percent: Decimal = Decimal(0),
) -> Charge:
    """The `items` must show whole yen between them. `day` picks the plan that the charge names."""
    return Charge(
        charge_id=charge_id(life.contract_id, kind, bill_month, reference),
        contract_id=life.contract_id,
        supply_point=life.contract.supply_point,
        kind=kind,
        bill_month=bill_month,
        reference=reference,
        terms=terms.name,
        plan=life.on(day).plan,
        total_yen=sum(one.sen for one in items) // 100,
        tax_yen=tax_yen,
        tax_percent=plain(tax_percent),
        lines=lines_of(items),
    )
