"""What `kenshin close` shows before it asks."""

from collections.abc import Iterable

from msgspec import structs

from kenshin.charge_views import print_charges
from kenshin.explain_words import ENGLISH
from kenshin.output import print_table
from kenshin.paged_table import print_pages
from rating.closing import Closing
from rating.results import Revision
from rating.sources import Origin

_ESTIMATES: tuple[Origin, ...] = ("provisional", "interpolated", "like_days", "agreed")
_HEADINGS = ["Contract", "Slots estimated>", "Provisional kWh>", "Interpolated>", "Like days>", "Agreed>"]
_HEADINGS += ["Bill kWh>", "Yen>", "Note"]


def print_closing(closing: Closing) -> None:
    """One that is ready, in full."""
    assert closing.charge
    for one in closing.agreements:
        print(f"To agree for {closing.contract_id} {closing.bill_month}: {one.method}, {one.start} until {one.end}.")
    rows = [[ENGLISH[s.origin], s.slots, None if s.kwh is None else f"{s.kwh:,}"] for s in closing.sources]
    print_table(["Source", "Half hours>", "kWh>"], rows)
    print("The bill would be:")
    print_charges([Revision(**structs.asdict(closing.charge), revision=1, delta_yen=closing.charge.total_yen)])
    for caution in closing.cautions:
        print(f"Note: {caution}")


def print_closings(closings: Iterable[Closing]) -> None:
    print_pages(_HEADINGS, map(_row, closings))


def _row(closing: Closing) -> list[object]:
    if closing.charge is None:
        return [closing.contract_id, *[None] * 7, f"Left as it is. {closing.reason}"]
    estimated = {source.origin: source for source in closing.sources if source.origin in _ESTIMATES}
    kwh = [f"{estimated[origin].kwh:,}" if origin in estimated else None for origin in _ESTIMATES]
    slots = sum(source.slots for source in estimated.values())
    return [closing.contract_id, slots, *kwh, closing.charge.kwh, closing.charge.total_yen, " ".join(closing.cautions)]
