"""Which debts each payment and credit fills."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from rating.accounts.debts import Credit, Debt
from rating.events import Payment

Money = Payment | Credit


class Part(NamedTuple):
    debt: Debt
    yen: int


class Allocation(NamedTuple):
    money: Money
    parts: list[Part]
    unallocated_yen: int


def turn_of(money: Money) -> tuple[date, bool, str]:
    """By date, credits first, and then by id."""
    if isinstance(money, Credit):
        return money.dated, False, money.invoice_id
    return money.paid_on, True, money.payment_id


def allocate(debts: Sequence[Debt], received: Iterable[Money]) -> list[Allocation]:
    """Takes what is paid off each debt's `unpaid_yen`. A debt leaves its queue once paid, so none is passed twice."""
    in_turn = deque(debt for debt in debts if debt.in_turn)
    by_month: defaultdict[str | None, deque[Debt]] = defaultdict(deque)
    by_invoice: defaultdict[str | None, deque[Debt]] = defaultdict(deque)
    for debt in debts:
        if debt.kind == "bill":
            by_month[debt.bill_month].append(debt)
        if debt.invoice_id:
            by_invoice[debt.invoice_id].append(debt)

    def queues(money: Money) -> list[deque[Debt]]:
        if isinstance(money, Credit):
            return [in_turn]
        return [by_month[money.bill_month]] if money.bill_month else [by_invoice[money.invoice_id], in_turn]

    return [_fill(money, queues(money)) for money in sorted(received, key=turn_of)]


def _fill(money: Money, queues: Iterable[deque[Debt]]) -> Allocation:
    parts, left = [], money.yen
    for queue in queues:
        while left and queue:
            debt = queue[0]
            if part := min(left, debt.unpaid_yen):
                parts.append(Part(debt, part))
                left, debt.unpaid_yen = left - part, debt.unpaid_yen - part
            if not debt.unpaid_yen:
                queue.popleft()
    return Allocation(money, parts, left)
