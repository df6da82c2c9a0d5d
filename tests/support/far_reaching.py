"""Changes that reach a bill before the one that their date falls in. Random histories meet one in thousands."""

from itertools import pairwise

from rating.timeline import add_months
from tests.support import builders as b


def fuel_prices_for_may(crude, **fields):
    return b.event("fuel_prices", window_start="2025-12", crude=crude, lng=crude, coal="20000", **fields)


def months(wh, *days, **fields):
    return [b.flat_readings(f"2026-{start}", f"2026-{end}", wh, **fields) for start, end in pairwise(days)]


HOME = [b.low_prices(), b.low_contract(), *months(250, "05-10", "06-10", "07-10", "08-10")]
UNCONFIRMED_HOME = [*HOME[:2], *months(250, "05-10", "06-10", "07-05", quality="provisional")]
FACTORY = [b.high_prices(), b.high_contract(), *months(90_000, "06-01", "07-01", "08-01", "09-01")]
AUTUMN = months(250, "08-10", "09-10", "10-10")
A_YEAR = {add_months("2025-06", count): kwh for count, kwh in enumerate([1000, 500, *[300] * 10, 2900])}

# The earliest that a bill month can close is the 1st of the month before.
MAY_READ_ON_1_APRIL = [
    b.low_prices(terms="eneres-low-voltage", fuel="formula"),
    fuel_prices_for_may("70000"),
    b.low_contract(start="2026-03-10"),
    b.meter_read("2026-04", "2026-03-20"),
    b.meter_read("2026-05", "2026-04-01"),
    *months(250, "03-10", "04-01", "04-20"),
]


def with_extra(per, *steps):
    return [b.low_prices(extras=[b.extra(per, figure="p")]), b.formula("p", *steps), *HOME[1:]]


BY_DEMAND = b.low_prices(basic={"per": "kW", "yen": "400", "demand": True})

FAR_REACHING = {
    "a spot price that a formula looks ahead to": (
        [*with_extra("kWh", "yen = spot(2, 3)"), *b.spot_prices("2026-08-01", "2026-09-01", "10")],
        *b.spot_prices("2026-08-31", "2026-09-01", "90", issued_at=b.LATER),
    ),
    "fuel prices that a formula reads at no lag": (
        with_extra("kWh", "yen = crude(0) / 10000"),
        b.event("fuel_prices", window_start="2026-06", crude="70000", lng="1", coal="1"),
    ),
    "a late correction at low voltage whose size an earlier peak still sets": (
        [BY_DEMAND, *HOME[1:], *AUTUMN, b.readings("2026-05-11", [3000], issued_at=b.LATER)],
        b.readings("2026-10-01", [900], issued_at=b.LATER),
    ),
    "a peak on the last day of a restriction that began in an earlier bill": (
        [*FACTORY, b.outage("2026-06-28T09:00", "2026-08-01T12:00", "restriction")],
        b.readings("2026-08-01", [200_000], issued_at=b.LATER),
    ),
    "an agreement that overlaps the last day of one from an earlier bill": (
        [*HOME, b.agreed("2026-06-01", "2026-07-20", kwh="400")],
        b.agreed("2026-07-19", "2026-07-25", kwh="50"),
    ),
    "a read that puts the one before it out of order": (
        [*HOME, b.meter_read("2026-06", "2026-07-05")],
        b.meter_read("2026-07", "2026-07-05"),
    ),
    "an acceptance of a month that a later one's ratchet waits for": (
        [b.high_prices(), b.high_contract(size="200"), *FACTORY[2:], b.readings("2026-06-05", [400_000])],
        b.acceptance("2026-06", 30 * 48 * 90 + 310),
    ),
    "a correction that makes the same month of the next year unusual": (
        [
            b.low_prices(),
            b.low_contract(start="2025-05-10"),
            b.event("check_limits", jump_times="3"),
            *(b.meter_read(month, f"{month}-10", kwh=str(kwh)) for month, kwh in A_YEAR.items()),
        ],
        b.meter_read("2025-06", "2025-06-10", kwh="500", issued_at=b.LATER),
    ),
    "a value in a vacancy long before the next tenant's latest bill": (
        [*HOME, b.termination("2026-05-15"), b.low_contract(contract_id="C2", start="2026-05-20"), *AUTUMN],
        b.readings("2026-05-16", [900], issued_at=b.LATER),
    ),
    "a value that leaves an old vacancy as it was": (
        [*HOME, b.termination("2026-05-15"), b.low_contract(contract_id="C2", start="2026-05-20"), *AUTUMN],
        b.readings("2026-10-01", [900], issued_at=b.LATER),
    ),
    "a switch in that moves the start later": (HOME, b.switch("in", "accepted", "2026-06-20")),
    "a switch in that is rejected": (HOME, b.switch("in", "rejected", "2026-06-20")),
    "a reading day that closes a period on the day that it changes": (
        HOME,
        b.low_contract(changes=[{"date": "2026-07-05", "reading_day": 5}], issued_at=b.LATER),
    ),
    "a plan's new first price list, at another voltage": (
        [b.high_prices(effective="2026-08-20"), *FACTORY[1:]],
        b.low_prices(plan="high", effective="2026-08-10"),
    ),
    "a confirmed value that overtakes a running period": (UNCONFIRMED_HOME, b.readings("2026-07-01", [250])),
    "a provisional value after months with none": (HOME[:3], b.readings("2026-08-20", [250], quality="provisional")),
    "the withdrawal of the only read that overtook a period": (
        [*UNCONFIRMED_HOME, b.meter_read("2026-07", "2026-07-10")],
        b.meter_read("2026-07", "2026-07-10", withdrawn=True, issued_at=b.LATER),
    ),
    "a subsidy for a month that was read early": (
        MAY_READ_ON_1_APRIL,
        b.event("subsidy", bill_month="2026-05", low_voltage="3", high_voltage="2"),
    ),
    "a levy for a month that was read early": (MAY_READ_ON_1_APRIL, b.event("levy", fiscal_year=2026, yen_per_kwh="9")),
    "fuel prices for a month that was read early": (
        MAY_READ_ON_1_APRIL,
        fuel_prices_for_may("95000", issued_at=b.LATER),
    ),
}
