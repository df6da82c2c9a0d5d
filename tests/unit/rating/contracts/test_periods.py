from datetime import UTC, date, datetime

import pytest

from rating.contracts.periods import Calendar
from tests.support import builders as b


def closes(contract, high_voltage=False):
    calendar = Calendar(contract, {}, high_voltage)
    return [str(calendar.close(month)) for month in ("2026-06", "2026-07")]


def test_reading_day_1_is_the_calendar_month_at_high_voltage_only():
    assert closes(b.high_contract(), high_voltage=True) == ["2026-07-01", "2026-08-01"]
    assert closes(b.low_contract(reading_day=1)) == ["2026-06-01", "2026-07-01"]


@pytest.mark.parametrize(
    ("changed_on", "day", "expected"),
    [
        ("2026-06-01", 20, ["2026-06-20", "2026-07-20"]),
        ("2026-06-10", 20, ["2026-06-10", "2026-07-20"]),
        ("2026-06-15", 20, ["2026-06-10", "2026-07-20"]),
        ("2026-06-08", 5, ["2026-06-10", "2026-07-05"]),
    ],
)
def test_a_new_reading_day_never_rewrites_a_period_that_has_closed(changed_on, day, expected):
    assert closes(b.low_contract(changes=[{"date": changed_on, "reading_day": day}])) == expected


def test_slots_either_side_of_midnight_in_japan_fall_in_june_and_july():
    slots = b.readings("2026-06-30T23:30", [7, 11])
    assert slots.start == datetime(2026, 6, 30, 14, 30, tzinfo=UTC)

    periods = b.rate([b.high_prices(), b.high_contract(), slots]).periods

    assert {period.bill_month: period.wh for period in periods} == {"2026-06": 7, "2026-07": 11}


def test_reads_whose_dates_are_out_of_order_hold_the_bills_they_bound():
    days = {"2026-06": "2026-07-15", "2026-07": "2026-07-10", "2026-08": "2026-08-10", "2026-09": "2026-09-10"}
    rated = b.rate([b.low_prices(), b.low_contract(), *(b.meter_read(*read, kwh="1") for read in days.items())])

    assert rated.reasons == ["read_conflict"] * 3
    assert rated.charge().start == date(2026, 8, 10)


@pytest.mark.parametrize(
    ("terms", "method", "close", "due"),
    [
        # 1 December + 30 days is the 31st. Banks then close until Sunday 3 January.
        ("regulated-low-voltage", "transfer", "2026-12-01", "2027-01-04"),
        # The last day is 30 September, so 23 November: Labour Thanksgiving Day, a Monday.
        ("eneres-low-voltage", "debit", "2026-10-01", "2026-11-24"),
        ("eneres-low-voltage", "transfer", "2026-10-01", "2026-11-20"),
    ],
)
def test_a_due_date_moves_off_a_bank_holiday(terms, method, close, due):
    contract = b.low_contract(reading_day=1, payment_method=method)
    bill = b.rate([b.low_prices(terms=terms), contract, b.meter_read(close[:7], close, kwh="1")]).charge()
    assert str(bill.due) == due
