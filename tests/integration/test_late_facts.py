"""Facts that come after the bills that they change."""

import pytest

from schemas.topics import CHARGES
from tests.support import builders as b
from tests.support.operating import JUNE_YEN, contract, june, point
from tests.support.servers import isolated
from tests.support.service import running, standing_of


@pytest.fixture(scope="module")
def service(servers):
    """One worker for all the tests, which keep to supply points of their own."""
    with isolated(servers) as settings, running(settings) as started:
        yield started


async def revisions(service, number):
    return [revision for revision in await service.published(CHARGES) if revision.contract_id == f"C{number}"]


async def test_a_lower_january_peak_after_april_is_billed_credits_each_bill_that_the_ratchet_reached(service):
    def peak(month, kw, **fields):
        return b.meter_read(f"2026-0{month}", f"2026-0{month + 1}-01", kwh="1000", max_demand_kw=str(kw), **fields)

    months = [peak(1, 300), peak(2, 100), peak(3, 250), peak(4, 100), peak(5, 320)]
    await service.send([b.high_prices(), b.high_contract(start="2026-01-01", size="200"), *months])
    await service.send([peak(1, 200, issued_at=b.LATER)])
    # At 1,800 yen a kW: from 300 kW to 200, and to March's 250.
    credits = {r.bill_month: r.delta_yen for r in await revisions(service, 1) if r.revision > 1}
    assert credits == {"2026-01": -180_000, "2026-02": -180_000, "2026-03": -90_000, "2026-04": -90_000}


async def test_all_usage_corrected_to_zero_leaves_deltas_that_add_up_to_a_fresh_bill(service):
    unused = b.flat_readings("2026-05-10", "2026-06-10", 0, supply_point=point(2), issued_at=b.LATER)
    await service.send([b.low_prices(), contract(2)], [june(2)], [unused])
    first, second = await revisions(service, 2)
    # Half of the basic charge of 900 yen, with 450 × 10/110 of tax in it.
    assert (first.delta_yen, first.delta_yen + second.delta_yen, second.tax_yen) == (JUNE_YEN, 450, 40)


@pytest.mark.parametrize(("number", "order"), [(3, 1), (4, -1)], ids=["before the bill", "after the bill"])
async def test_a_switch_out_on_the_reading_day_gives_the_same_total_whenever_it_comes(service, number, order):
    july = b.flat_readings("2026-06-10", "2026-07-10", 250, supply_point=point(number))
    switch = b.switch("out", "accepted", "2026-06-10", supply_point=point(number), request_id=f"R{number}")
    await service.send([b.low_prices(), contract(number)], *[[switch], [june(number), july]][::order])
    standing = standing_of(await revisions(service, number)).values()
    assert [(charge.bill_month, charge.total_yen) for charge in standing] == [("2026-06", JUNE_YEN)]
