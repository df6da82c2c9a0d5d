"""Balances as a table, CSV or JSON Lines, each in constant memory."""

from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec import structs

from kenshin.terminal.output import counted, note, print_json_lines, print_pages
from kenshin.views.excel import print_csv
from rating.accounts.balances import Balance

_HEADINGS = (
    "Contract", "Balance>", "Not due>", "1-30 days>", "31-60>", "Over 60>", "Oldest due", "Interest>", "Remarks"
)  # fmt: skip


def print_balances(balances: Iterable[Balance], *, json: bool, csv: bool) -> None:
    if json:
        print_json_lines(balances)
    elif csv:
        print_csv(Balance.__struct_fields__, map(structs.astuple, balances))
    else:
        totals: Counter[str] = Counter()
        if count := print_pages(_HEADINGS, _rows(balances, totals)):
            print(f"{counted(count, 'contract')}: {totals['balance']:,} yen, with {totals['overdue']:,} yen overdue.")
        else:
            note("No contract has a balance to show.")


def _rows(balances: Iterable[Balance], totals: Counter[str]) -> Iterator[tuple[object, ...]]:
    for one in balances:
        totals.update(balance=one.balance_yen, overdue=one.overdue_yen)
        ages = one.not_due_yen, one.overdue_1_to_30_yen, one.overdue_31_to_60_yen, one.overdue_over_60_yen
        yield one.contract_id, one.balance_yen, *ages, one.oldest_due, one.interest_yen, "; ".join(_remarks(one))


def _remarks(one: Balance) -> Iterator[str]:
    if one.may_stop_on:
        yield f"may stop on {one.may_stop_on}"
    if one.may_end_on:
        yield f"may end on {one.may_end_on}"
    if one.uninvoiced_yen:
        yield f"{abs(one.uninvoiced_yen):,} {'not invoiced' if one.uninvoiced_yen > 0 else 'invoiced too much'}"
    if one.unallocated_yen:
        yield f"{one.unallocated_yen:,} unallocated"
    if one.interest_waits:
        yield "some interest waits for its charge"
