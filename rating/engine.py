"""Rate a supply point: its charges, holds and periods as a pure function of its standing facts."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial

from msgspec import Struct

from rating.accounts.account_charges import account_charge
from rating.accounts.interest import Account, settle_payments
from rating.accounts.start_delay import start_delay
from rating.accounts.termination import (
    Kind,
    cancellation_charge,
    is_cancelled_before_supply,
    termination_charge,
    termination_kind,
    waiting_for,
)
from rating.billing.hold_records import hold_of, no_contract, unused_facts
from rating.checks.scrutiny import Scrutiny
from rating.checks.unpaid_use import use_without_contract, vacancies
from rating.contracts.contract_life import Life
from rating.contracts.periods import Span
from rating.corrections.rating_window import earlier_periods_stand
from rating.hold_reasons import Held
from rating.results import Charge, Hold, Period
from rating.tariffs.price_book import PriceBook
from rating.timeline import Month
from rating.usage import billable_values
from rating.usage.meter_days import CONFIRMED
from rating.usage.metered_site import Ledger
from rating.usage.site_history import DaysNotLoaded, Site

Key = tuple[str, str, str | None]
"""A contract, a kind of charge, and its reference."""


class Rating(Struct, frozen=True, kw_only=True):
    """`waiting` are charges that cannot be worked out yet, each from some bill month on."""

    charges: tuple[Charge, ...]
    holds: tuple[Hold, ...]
    periods: tuple[Period, ...]
    ledger: Ledger
    from_month: Month | None
    waiting: dict[Key, Month]
    settled_vacancies: frozenset[str] = frozenset()
    accounts: dict[str, Account] = {}
    """By contract, for those with an invoice or a payment."""

    def reaches(self, hold: Hold) -> bool:
        """Whether a hold from an earlier rating would be in `holds` if it still stood."""
        if hold.kind == "usage":
            return hold.contract_id not in self.settled_vacancies
        return hold.kind != "bill" or hold.bill_month is None or hold.bill_month >= (self.from_month or "")

    def keeps(self, contract_id: str, kind: str, bill_month: Month | None, reference: str | None) -> bool:
        """Whether a published charge that is not in `charges` keeps its revision, rather than being zeroed."""
        if contract_id not in self.ledger.meterings:
            return False
        life = self.ledger.meterings[contract_id].life
        if life.held:
            return not life.rejected
        if kind == "bill":
            return bill_month is not None and (bill_month < (self.from_month or "") or bool(life.span(bill_month)))
        since = self.waiting.get((contract_id, kind, reference))
        if kind == "late_interest":
            wanted = contract_id, kind, bill_month, reference
            if any((hold.contract_id, hold.kind, hold.bill_month, hold.reference) == wanted for hold in self.holds):
                return True
            return since is not None and bill_month is not None and bill_month >= since and bool(life.span(bill_month))
        return since is not None


def rate_site(site: Site, book: PriceBook, from_month: Month | None = None, earlier: Sequence[Period] = ()) -> Rating:
    """Bills, their holds and periods from `from_month` on, and all other charges and holds in full.

    `earlier` are the stored periods before `from_month`, which accounts need. `DaysNotLoaded` says that the window is
    too narrow: load every day, and rate again with no `from_month`.
    """
    return _Rater(Ledger(site, book), from_month, earlier).rate()


class _Rater:
    def __init__(self, ledger: Ledger, from_month: Month | None, earlier: Sequence[Period]) -> None:
        self.ledger, self.from_month, self.earlier = ledger, from_month, earlier
        self.charges: list[Charge] = []
        self.holds: list[Hold] = []
        self.periods: list[Period] = []
        self.waiting: dict[Key, Month] = {}
        self.accounts: dict[str, Account] = {}
        self.scrutiny = Scrutiny(ledger, earlier)
        self.settled_vacancies: set[str] = set()

    def rate(self) -> Rating:
        ledger = self.ledger
        self._rate_bills()
        for life in ledger.lives:
            if life.held is None:
                self._rate_other_charges(life)
            elif not life.rejected:
                self.holds.append(hold_of(life, life.held))
            self._settle_account(life)
        self.holds += unused_facts(ledger) if ledger.lives else no_contract(ledger.site)
        self._find_unpaid_use()
        return Rating(
            charges=tuple(self.charges),
            holds=tuple(self.holds),
            periods=tuple(self.periods),
            ledger=ledger,
            from_month=self.from_month,
            waiting=self.waiting,
            accounts=self.accounts,
            settled_vacancies=frozenset(self.settled_vacancies),
        )

    def _rate_bills(self) -> None:
        meterings = self.ledger.meterings
        spans = [
            (life, span, meterings[life.contract_id].is_closed(span))
            for life, span in self.ledger.spans(self.from_month)
        ]
        # A period that ends by this day without closing has been overtaken, and is no longer merely running.
        moved_on = max([span.start for _, span, closed in spans if closed], default=date.min)
        if not spans or not spans[-1][2]:
            moved_on = max(moved_on, billable_values.last_day_with(self.ledger.site, CONFIRMED) or date.min)
        self.periods = [self._period(life, span, closed or span.end <= moved_on) for life, span, closed in spans]
        if self.from_month and not earlier_periods_stand(
            self.ledger, self.from_month, self.earlier, self.periods, overtaken=moved_on > date.min
        ):
            raise DaysNotLoaded

    def _period(self, life: Life, span: Span, due_for_rating: bool) -> Period:
        scan = self.ledger.meterings[life.contract_id].scan(span)
        period = partial(
            Period,
            contract_id=life.contract_id,
            bill_month=span.bill_month,
            start=span.start,
            end=span.end,
            wh=scan.wh,
            peak_wh=scan.peak_wh,
            slots=scan.slots,
        )
        if not due_for_rating:
            return period(state="running")
        try:
            bill = self.scrutiny.bill(life, span)
        except Held as held:
            self.holds.append(hold_of(life, held, bill_month=span.bill_month))
            return period(state="held")
        self.charges.append(bill.charge)
        return period(
            state="billed",
            kwh=bill.charge.kwh,
            max_demand_kw=bill.max_demand_kw,
            contract_kw=bill.last_basic.kw if bill.last_basic else None,
            total_yen=bill.charge.total_yen,
            interest_base_yen=bill.interest_base_yen,
            due=bill.charge.due,
        )

    def _find_unpaid_use(self) -> None:
        for vacancy in vacancies(self.ledger.lives):
            if vacancy.is_settled_before(self.from_month):
                self.settled_vacancies.add(vacancy.life.contract_id)
            elif hold := use_without_contract(self.ledger, vacancy):
                self.holds.append(hold)

    def _rate_other_charges(self, life: Life) -> None:
        for kind, reference, work_out in self._one_offs(life):
            try:
                if charge := work_out():
                    self.charges.append(charge)
            except Held as held:
                self.holds.append(hold_of(life, held, kind, reference=reference))
                if held.reason != "not_in_terms":
                    self.waiting[life.contract_id, kind, reference] = ""

    def _one_offs(self, life: Life) -> Iterator[tuple[str, str | None, Callable[[], Charge | None]]]:
        if life.contract.agreed_start:
            yield "start_delay", None, partial(start_delay, self.ledger.book, life)
        if kind := termination_kind(life):
            yield kind, None, partial(self._termination, life, kind)
        elif is_cancelled_before_supply(life):
            yield "early_termination", None, partial(cancellation_charge, self.ledger.book, life)
        for event in self.ledger.facts.account_charges:
            if event.contract_id == life.contract_id:
                yield event.kind, event.reference, partial(account_charge, self.ledger.book, life, event)

    def _termination(self, life: Life, kind: Kind) -> Charge | None:
        metering, span = self.ledger.meterings[life.contract_id], life.span(life.last_month or "")
        assert span
        if not metering.is_closed(span):
            # The last period is running, or has a hold of its own that says what is missing.
            self.waiting[life.contract_id, kind, None] = ""
            return None
        try:
            bill = self.scrutiny.bill(life, span)
        except Held:
            raise waiting_for(span) from None
        assert bill.last_basic
        return termination_charge(metering, kind, bill.last_basic)

    def _settle_account(self, life: Life) -> None:
        own, facts = life.contract_id, self.ledger.facts
        payments = [payment for payment in facts.payments if payment.contract_id == own]
        invoices = [invoice for invoice in facts.invoices if invoice.contract_id == own]
        if not payments and not invoices:
            return
        periods = sorted((p for p in (*self.earlier, *self.periods) if p.contract_id == own), key=lambda p: p.start)
        one_offs = [charge for charge in self.charges if charge.contract_id == own and charge.kind != "bill"]
        account = self.accounts[own] = settle_payments(self.ledger.book, life, periods, payments, invoices, one_offs)
        if life.held is None:
            self.charges += account.interest
            self.holds += account.holds
            self.waiting |= {(own, "late_interest", payment_id): month for payment_id, month in account.waiting.items()}
