"""A seeded portfolio of both voltages, and an endless stream of events that keeps its charges changing."""

from datetime import date, datetime, timedelta
from itertools import count
from random import Random

from tests.support import builders as b

LOW_SITES, HIGH_SITES = 12, 4
BILLED_DAYS = 61
"""Two whole months from the start of either kind of contract."""

_DOUBTS = ("impossible_usage", "read_mismatch", "unusual_usage", "large_bill")


class Site:
    def __init__(self, number):
        self.is_high = number >= LOW_SITES
        self.at = {"supply_point": f"03{number:020}"}
        self.of = {"contract_id": f"C{number}"}
        self.start = date(2026, 6, 1) if self.is_high else date(2026, 5, 10)
        self.usual_wh = 150_000 if self.is_high else 250
        self.next_slot = BILLED_DAYS * 48

    def slot(self, number):
        return f"{self.start + timedelta(days=number // 48)}T{number % 48 // 2:02}:{number % 2 * 30:02}"


class Portfolio:
    def __init__(self, seed):
        self._random = Random(seed)
        self._sites = [Site(number) for number in range(LOW_SITES + HIGH_SITES)]
        self._serial = count(1)

    def opening(self):
        # A doubted bill keeps whichever revision went out last, which no offline rating could tell.
        events = [b.low_prices(), b.high_prices(), b.unchecked(*_DOUBTS)]
        for site in self._sites:
            events.append(self._contract(site))
            for day in range(BILLED_DAYS):
                events.append(b.readings(site.slot(day * 48), self._values(site, 48), **site.at))
        self._random.shuffle(events)
        return events

    def next_event(self):
        kinds = {
            self._next_half_hour: 30,
            self._corrected_half_hour: 35,
            self._corrected_day: 6,
            self._meter_read: 5,
            self._payment: 8,
            self._account_charge: 8,
            self._contract: 5,
            self._prices: 1,
        }
        [kind] = self._random.choices(list(kinds), list(kinds.values()))
        return kind(self._random.choice(self._sites))

    def bad_record(self):
        return b"not Avro %d" % next(self._serial)

    def _stamp(self):
        """Mostly rising, with some that were overtaken before they were sent."""
        seconds = next(self._serial) - (self._random.randrange(200) if self._sometimes() else 0)
        return {"issued_at": (datetime.fromisoformat(b.LATER) + timedelta(seconds=seconds)).isoformat()}

    def _sometimes(self):
        return self._random.random() < 0.15

    def _values(self, site, slots):
        return [self._random.randrange(2 * site.usual_wh) for _ in range(slots)]

    def _next_half_hour(self, site):
        site.next_slot += 1
        quality = "confirmed" if self._sometimes() else "provisional"
        start = site.slot(site.next_slot - 1)
        return b.readings(start, self._values(site, 1), quality=quality, **site.at, **self._stamp())

    def _corrected_half_hour(self, site):
        # By a kWh or more, so that losing it would show in the bill.
        wh = 2 * site.usual_wh + self._random.randrange(1000, 5000)
        return b.readings(site.slot(self._random.randrange(BILLED_DAYS * 48)), [wh], **site.at, **self._stamp())

    def _corrected_day(self, site):
        start = site.slot(self._random.randrange(BILLED_DAYS) * 48)
        return b.readings(start, self._values(site, 48), **site.at, **self._stamp())

    def _meter_read(self, site):
        """It closes the running period, which lacks values: a hold comes, and goes when the read is withdrawn."""
        day = "2026-09-01" if site.is_high else "2026-08-10"
        return b.meter_read("2026-08", day, withdrawn=self._random.random() < 0.5, **site.at, **self._stamp())

    def _payment(self, site):
        paid_on = str(date(2026, 9, 1) + timedelta(days=self._random.randrange(90)))
        yen = site.usual_wh * self._random.randrange(5, 40)
        payment_id = f"P{self._random.randrange(40)}"  # so that a correction often moves it to another contract
        return b.payment(paid_on, yen, payment_id=payment_id, withdrawn=self._sometimes(), **site.of, **self._stamp())

    def _account_charge(self, site):
        fields = {"reference": f"X{self._random.randrange(6)}", "yen": self._random.randrange(1, 9000)}
        return b.account_charge("pass_through", withdrawn=self._sometimes(), **fields, **site.of, **self._stamp())

    def _contract(self, site):
        fields = site.at | site.of | self._stamp() | {"alerts": {"kwh": [str(self._random.randrange(1, 30))]}}
        if site.is_high:
            return b.high_contract(size=str(self._random.randrange(500, 700)), **fields)
        return b.low_contract(size=self._random.choice(["20", "30", "40", "60"]), **fields)

    def _prices(self, site):
        fields = {"effective": self._random.choice(["2026-05-01", "2026-07-01"]), "withdrawn": self._sometimes()}
        if site.is_high:
            basic = {"per": "kW", "yen": str(self._random.randrange(1500, 2000))}
            return b.high_prices(basic=basic, **fields, **self._stamp())
        basic = {"per": "10A", "yen": str(self._random.randrange(250, 350))}
        return b.low_prices(basic=basic, **fields, **self._stamp())
