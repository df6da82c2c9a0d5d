"""Hypothesis strategies for a supply point's eventful half year."""

from datetime import date, timedelta

from hypothesis import strategies as st

from rating.timeline import month_of
from tests.support import builders as b

FIRST_DAY = date(2026, 3, 1)
DAYS = 190

_BANDS = [{"name": "day", "hours": ["08:00", "22:00"], "days": "working", "yen": "22"}, {"name": "rest", "yen": "15"}]
_SEASONS = [{"name": "summer", "season": "summer", "yen": "21"}, {"name": "other", "yen": "19"}]
PRICES = [
    b.low_prices(terms="eneres-low-voltage"),
    b.low_prices(plan="power", basic={"per": "kW", "yen": "1000"}, tiers=None, bands=_SEASONS),
    b.high_prices(),
    b.high_prices(plan="timed", bands=_BANDS, tax_included=False),
]

_offsets = st.integers(0, DAYS)
_contract_ids = st.sampled_from(["C1", "C1", "C1", "C2"])


def _day(offset):
    return str(FIRST_DAY + timedelta(days=offset))


def _maybe(strategy):
    return st.none() | strategy


@st.composite
def _stamp(draw):
    return {"issued_at": f"2026-01-0{draw(st.integers(1, 4))}T00:00:00+09:00"}


@st.composite
def _version(draw):
    return draw(_stamp()) | {"withdrawn": draw(st.sampled_from([False, False, False, True]))}


@st.composite
def contracts(draw, contract_id, starts):
    high = draw(st.booleans())
    sizes = st.sampled_from(["100", "450", "600"] if high else ["10", "30"])
    change = st.fixed_dictionaries({"date": _offsets.map(_day), "size": sizes}, optional={"reading_day": st.just(20)})
    start = draw(starts)
    return b.high_contract(
        contract_id=contract_id,
        plan=draw(st.sampled_from(["high", "timed"] if high else ["low", "power"])),
        start=_day(start),
        reading_day=draw(st.sampled_from([1, 10, 10, 31])),
        size=draw(sizes),
        changes=draw(st.lists(change, max_size=1)),
        continues=draw(_maybe(st.just("C1"))) if contract_id == "C2" else None,
        agreed_start=draw(_maybe(st.just(_day(start - 5)))),
        delayed_by="customer",
    )


@st.composite
def readings(draw, starts=_offsets):
    start, days = draw(starts), draw(st.sampled_from([1, 9, 31, 62]))
    wh = [draw(st.sampled_from([0, 333, 90_000, 260_000]))] * (48 * days)
    for gap in draw(st.lists(st.integers(-len(wh), len(wh) - 1), max_size=1)):
        wh[gap] = None
    quality = draw(st.sampled_from(["confirmed", "confirmed", "provisional"]))
    return b.readings(_day(start), wh, quality=quality, **draw(_stamp()))


@st.composite
def _reads(draw):
    day = date(2026, draw(st.integers(3, 9)), draw(st.sampled_from([1, 10, 12, 28])))
    return b.meter_read(
        month_of(day - timedelta(days=draw(st.sampled_from([0, 0, 0, 1, 45])))),
        str(day),
        contract_id=draw(st.sampled_from([None, None, None, "C1"])),
        kwh=draw(_maybe(st.sampled_from(["0", "250.5", "90000"]))),
        max_demand_kw=draw(_maybe(st.sampled_from(["80", "700"]))),
        **draw(_version()),
    )


@st.composite
def _agreements(draw):
    start = draw(st.sampled_from(range(0, DAYS, 20)))
    method = draw(st.sampled_from(["fixed", "fill_gaps", "fill_gaps", "previous_month", "previous_three_months"]))
    kwh = "500" if method == "fixed" else None
    return b.agreed(_day(start), _day(start + draw(st.integers(1, 50))), method, kwh=kwh, **draw(_version()))


@st.composite
def _outages(draw):
    start = draw(_offsets)
    return b.outage(
        f"{_day(start)}T10:15",
        draw(_maybe(st.sampled_from([0, 1, 20]).map(lambda days: f"{_day(start + days)}T13:00"))),
        draw(st.sampled_from(["interruption", "restriction"])),
        outage_id=draw(st.sampled_from("AB")),
        planned=draw(st.booleans()),
        **draw(_version()),
    )


@st.composite
def _others(draw):
    day, version, contract_id = _day(draw(_offsets)), draw(_version()), draw(_contract_ids)
    reason = draw(st.sampled_from(["customer", "switching", "breach", "expiry"]))
    direction, result = draw(st.sampled_from(["in", "out"])), draw(st.sampled_from(["accepted", "rejected"]))
    paid = {"payment_id": draw(st.sampled_from("PQ")), "bill_month": draw(_maybe(st.just("2026-05")))}
    choices = [
        b.termination(day, reason, contract_id=contract_id, **version),
        b.payment("2026-11-01", draw(st.sampled_from([5000, 9_000_000])), contract_id=contract_id, **paid, **version),
        b.stopped(day, **version),
        b.resumed(day, **version),
        b.switch(direction, result, day, **version),
        b.account_charge("paper_receipt", contract_id=contract_id, **version),
        b.high_prices(effective=day, basic={"per": "kW", "yen": "2000"}, **version),
        b.event("tax_rate", effective=day, percent="12", **version),
        b.event("check_limits", jump_times="2", off=["read_mismatch"], **version),
        b.acceptance(contract_id=contract_id, **version),
    ]
    return draw(st.sampled_from(choices))


changes = st.one_of(readings(), _reads(), _agreements(), _outages(), _others())


@st.composite
def histories(draw):
    """Prices, one or two contracts, some months of values, and a few of everything else."""
    events = [*PRICES, draw(contracts("C1", st.integers(0, 20)))]
    events += draw(st.lists(contracts("C2", _offsets), max_size=1))
    events += [draw(readings(st.just(start))) for start in range(0, draw(_offsets), 62)]
    events += [b.flat_readings(_day(start), _day(start + 31), 1000) for start in range(0, draw(_offsets), 31)]
    # Many of these values are impossible, and would leave few bills to compare.
    events += draw(st.sampled_from([[b.event("check_limits", off=["impossible_usage", "read_mismatch"])], []]))
    return events + draw(st.lists(changes, max_size=7))
