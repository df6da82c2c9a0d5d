from msgspec.structs import replace

from rating.corrections.revisions import changed_holds, first_revision, revise, says_the_same
from rating.results import Hold
from tests.support import builders as b

BILL = b.rate([b.low_prices(), b.low_contract(), b.meter_read("2026-06", "2026-06-10", kwh="100")]).charge()
HOLD = Hold(contract_id="C1", supply_point=b.TOKYO, reason="missing_values", message="9 missing.", remedy="Send.")


def with_first_line(**changes):
    return replace(BILL, lines=(replace(BILL.lines[0], **changes), *BILL.lines[1:]))


def test_a_reworded_clause_is_no_revision_but_another_due_date_or_line_is():
    published = first_revision(BILL)
    assert says_the_same(with_first_line(clause="§99"), published)
    assert not says_the_same(with_first_line(quantity=BILL.lines[0].quantity + 1), published)
    assert not says_the_same(replace(BILL, due=BILL.end), published)


def test_the_deltas_of_a_bill_corrected_to_no_use_add_up_to_a_fresh_bill():
    unused = b.rate([b.low_prices(), b.low_contract(), b.meter_read("2026-06", "2026-06-10", kwh="0")]).charge()
    first = first_revision(BILL)
    second = revise(unused, first.revision, first.total_yen, ())
    # Half of the basic charge of 900 yen, with 450 × 10/110 of tax in it.
    assert (second.revision, first.delta_yen + second.delta_yen, second.tax_yen) == (2, 450, 40)


def test_a_hold_is_published_when_it_begins_changes_its_reason_or_ends_and_not_for_a_new_sentence():
    reworded, other = replace(HOLD, message="8 missing."), replace(HOLD, reason="missing_price")
    released = replace(HOLD, state="released")
    assert changed_holds([], [HOLD]) == ([HOLD], [HOLD])
    assert changed_holds([HOLD], [HOLD]) == ([], [])
    assert changed_holds([HOLD], [reworded]) == ([reworded], [])
    assert changed_holds([HOLD], [other]) == ([other], [other])
    assert changed_holds([HOLD], []) == ([released], [released])
