"""A generated retailer: its prices, its contracts, and what its meters send."""

import random
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal as D
from functools import cache

from rating import events as e
from rating.timeline import SLOTS_PER_DAY, add_months, japan_date, month_of, month_start, slot_start

ISSUED = datetime(2020, 1, 1, tzinfo=UTC)
TIERS = tuple(e.Tier(up_to_kwh=kwh, yen=D(yen)) for kwh, yen in ((120, "29.80"), (300, "36.40"), (None, "40.49")))
SEASONS = (e.Band(name="summer", season="summer", yen=D("27.14")), e.Band(name="other", yen=D("25.57")))
TIME_BANDS = (
    e.Band(name="peak", season="summer", hours=("13:00", "16:00"), days="working", yen=D("19.74")),
    e.Band(name="day", hours=("08:00", "22:00"), days="working", yen=D("17.27")),
    e.Band(name="night", yen=D("15.17")),
)
PLANS = {
    "home": {"terms": "regulated-low-voltage", "basic": e.Basic(per="10A", yen=D("311.75")), "tiers": TIERS},
    "kansai": {"terms": "au-kansai-household", "minimum": e.Minimum(kwh=15, yen=D("522.57")), "tiers": TIERS},
    "shop": {"terms": "eneres-low-voltage", "basic": e.Basic(per="kVA", yen=D("311.75")), "tiers": TIERS},
    "power": {"terms": "eneres-low-voltage", "basic": e.Basic(per="kW", yen=D("1098.05")), "bands": SEASONS},
    "high": {
        "terms": "kddi-high-voltage",
        "basic": e.Basic(per="kW", yen=D(2142)),
        "bands": TIME_BANDS,
        "fuel": "none",
    },
}
# In every hundred contracts: plan, size, and the mean Wh of a half hour.
MIX = (
    [("home", 40, 220)] * 58
    + [("kansai", None, 200)] * 20
    + [("shop", 12, 700)] * 14
    + [("power", 9, 500)] * 6
    + [("high", 200, 50_000), ("high", 800, 200_000)]
)
CYCLE = 4099
FREE_DAYS = 6
"""Unless reading days are given, the running period of every contract began at least this many days ago."""

_slot_start = cache(slot_start)


class Portfolio:
    def __init__(self, size: int, reading_days: Sequence[int] = ()) -> None:
        self.size = size
        self.today = japan_date(datetime.now(UTC))
        self.points = [f"{'06' if MIX[n % 100][0] == 'kansai' else '03'}{n * 7919:020}" for n in range(size)]
        recent = {(self.today - timedelta(days=back)).day for back in range(-1, FREE_DAYS)}
        self._reading_days = reading_days or [day for day in range(2, 29) if day not in recent]
        rng = random.Random(1)
        noise = [rng.randrange(50, 151) for _ in range(CYCLE)] * 2
        self._cycles = {mean: tuple(mean * percent // 100 for percent in noise) for _, _, mean in MIX}

    def prices(self) -> Iterator[e.Fact]:
        for plan, fields in PLANS.items():
            yield e.PriceList(issued_at=ISSUED, plan=plan, effective=date(2020, 1, 1), **fields)
        for back in range(40):
            month = add_months(month_of(self.today), -back)
            yield e.FuelPrices(issued_at=ISSUED, window_start=month, crude=D(70000), lng=D(85000), coal=D(19000))
        for year in range(self.today.year - 3, self.today.year + 2):
            yield e.Levy(issued_at=ISSUED, fiscal_year=year, yen_per_kwh=D("3.98"))

    def period_start(self, n: int, periods_back: int = 0) -> date:
        day = self._reading_days[n // 100 % len(self._reading_days)]
        month = add_months(month_of(self.today), -periods_back - (day > self.today.day))
        return month_start(month).replace(day=day)

    def contract(self, n: int, periods_back: int = 0) -> e.Contract:
        """Every contract has limits. The month's use of one in fifty will pass them."""
        plan, size, mean_wh = MIX[n % 100]
        kwh = D(mean_wh * 1500 // 1000) * (D("0.9") if n % 50 == 7 else 2)
        start = self.period_start(n, periods_back)
        return e.Contract(
            issued_at=ISSUED,
            contract_id=f"C{n}",
            supply_point=self.points[n],
            plan=plan,
            start=start,
            reading_day=start.day,
            size=size and D(size),
            alerts=e.AlertLimits(kwh=(kwh,), yen=(kwh * 60,)),
            demand_history={add_months(month_of(start), -1): D(size)} if plan == "high" else None,
        )

    def is_high_voltage(self, n: int) -> bool:
        return n % 100 >= 98

    def values(self, n: int, first_slot: int, count: int) -> tuple[int, ...]:
        at = (n * 31 + first_slot) % CYCLE
        return self._cycles[MIX[n % 100][2]][at : at + count]

    def readings(
        self, n: int, first_slot: int, count: int, quality: e.Quality, wh: list[int] | None = None
    ) -> e.Readings:
        wh = wh or self.values(n, first_slot, count)
        # Stamped a little differently for each record, as real ones are.
        late = timedelta(minutes=10 + (SLOTS_PER_DAY * 30 if quality == "confirmed" else 0), microseconds=n * 137)
        return e.Readings(
            issued_at=_slot_start(first_slot + count) + late,
            supply_point=self.points[n],
            quality=quality,
            start=_slot_start(first_slot),
            wh=tuple(wh),
            varh=tuple(value // 4 for value in wh) if self.is_high_voltage(n) else None,
        )
