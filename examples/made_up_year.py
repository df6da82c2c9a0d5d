"""Print a household's year on a fixed plan, and Tokyo spot prices for it, as events. All of it is made up.

python examples/made_up_year.py > year.jsonl
"""

import json
from datetime import date, timedelta

POINT = "0300000000000000000009"
FIRST_DAY = date(2025, 4, 10)

# By the hour from midnight: Wh in each half hour, and the price in sen.
USE = [110] * 6 + [220, 260, 190] + [130] * 8 + [240, 340, 380, 350, 300, 230, 150]
PRICE = [1000] * 6 + [1200, 1200, 1000] + [700] * 6 + [1100, 1500, 1800, 1800, 1600, 1400, 1300, 1200, 1100]

# In percent, from January. The winter is a dear one.
USE_BY_MONTH = [150, 140, 110, 90, 80, 90, 125, 140, 110, 85, 100, 130]
PRICE_BY_MONTH = [260, 150, 100, 85, 80, 95, 120, 135, 115, 100, 105, 130]


def show(type_, **fields):
    print(json.dumps({"type": type_, "issued_at": "2026-04-15T00:00:00+09:00", **fields}))


def half_hours(by_hour, percent):
    return [value * percent // 100 for value in by_hour for _ in range(2)]


tiers = [{"up_to_kwh": 120, "yen": "26"}, {"up_to_kwh": 300, "yen": "30"}, {"yen": "33"}]
prices = {"terms": "regulated-low-voltage", "fuel": "none", "basic": {"per": "10A", "yen": "310"}, "tiers": tiers}
show("price_list", plan="example-fixed", effective="2024-04-01", **prices)
show(
    "contract",
    contract_id="HOME-9",
    supply_point=POINT,
    plan="example-fixed",
    start=str(FIRST_DAY),
    reading_day=10,
    size=40,
)
for day in (FIRST_DAY + timedelta(days=count) for count in range(365)):
    wh = half_hours(USE, USE_BY_MONTH[day.month - 1])
    show("readings", supply_point=POINT, quality="confirmed", start=f"{day}T00:00:00+09:00", wh=wh)
    sen = half_hours(PRICE, PRICE_BY_MONTH[day.month - 1])
    show("spot_prices", area="tokyo", date=str(day), yen=[f"{price // 100}.{price % 100:02}" for price in sen])
