"""Work a bill out, put it through the checks, and let it go only if no doubt stands."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from rating.billing.bills import Bill, rate_bill
from rating.checks.doubt import Doubt, Doubted
from rating.checks.prices import impossible_price
from rating.checks.usage import LikeMonth, impossible_usage, read_mismatch, unusual_usage
from rating.contracts.contract_life import Life
from rating.contracts.periods import Span, months_on
from rating.events import Acceptance
from rating.hold_reasons import Held
from rating.messages import say
from rating.results import Period
from rating.tariffs.check_limits import Limits
from rating.timeline import Month
from rating.usage.metered_site import Ledger

LIKE_MONTHS_BACK = (1, 12)
_FEWEST_LIKE_DAYS = 20


class Verdict(NamedTuple):
    """`doubts` are all that apply, the gravest first. `acceptance` is one that holds for the bill's kWh."""

    bill: Bill
    doubts: tuple[Doubt, ...] = ()
    acceptance: Acceptance | None = None

    @property
    def standing(self) -> Doubt | None:
        return next((doubt for doubt in self.doubts if not (self.acceptance and doubt.can_be_accepted)), None)


class Scrutiny:
    """Lasts for one rating. `earlier` are stored periods, which spare it loading a year of values to compare with."""

    def __init__(self, ledger: Ledger, earlier: Sequence[Period] = ()) -> None:
        self._ledger = ledger
        self._stored = {(period.contract_id, period.bill_month): period for period in earlier}
        self._verdicts: dict[tuple[str, Month], Verdict] = {}

    def bill(self, life: Life, span: Span) -> Bill:
        """Raises `Held` if it cannot be worked out, and `Doubted` if it can and should not leave."""
        verdict = self.verdict(life, span)
        if verdict.doubts and (doubt := verdict.standing):
            raise Doubted(doubt, verdict.bill.charge)
        return verdict.bill

    def verdict(self, life: Life, span: Span) -> Verdict:
        key = life.contract_id, span.bill_month
        if key not in self._verdicts:
            bill = rate_bill(self._ledger.meterings, life, span)
            doubts = tuple(filter(None, self._doubts(life, span, bill)))
            acceptance = self._ledger.meterings[life.contract_id].acceptance(span) if doubts else None
            self._verdicts[key] = Verdict(bill, doubts, acceptance)
        return self._verdicts[key]

    def _doubts(self, life: Life, span: Span, bill: Bill) -> Iterator[Doubt | None]:
        limits = self._ledger.book.limits(bill.charge.plan)
        yield impossible_price(self._ledger.book, life, span)
        yield from self._usage_doubts(life, span, limits)
        if limits.bill_yen is not None and bill.charge.total_yen > limits.bill_yen and "large_bill" not in limits.off:
            finding = say("total_over", "The total is over the limit of {bill_yen:,} yen.", bill_yen=limits.bill_yen)
            value, limit = Decimal(bill.charge.total_yen), Decimal(limits.bill_yen)
            yield Doubt(reason="large_bill", value=value, limit=limit, unit="yen", finding=finding)

    def _usage_doubts(self, life: Life, span: Span, limits: Limits) -> Iterator[Doubt | None]:
        metering = self._ledger.meterings[life.contract_id]
        yield impossible_usage(metering, span)
        if "read_mismatch" not in limits.off:
            yield read_mismatch(metering, span, limits.read_percent)
        if limits.jump_times is not None and "unusual_usage" not in limits.off:
            yield self._jump(life, span, metering.usage(span).kwh, limits.jump_times)

    def _jump(self, life: Life, span: Span, kwh: int, times: Decimal) -> Doubt | None:
        spans = (life.span(months_on(span.bill_month, -back)) for back in LIKE_MONTHS_BACK)
        known = [like for one in spans if one and one.days >= _FEWEST_LIKE_DAYS and (like := self._like(life, one))]
        # Whether those are doubted rests on the months before them, and so on. It matters only if one looks unlike.
        if not any(unusual_usage(kwh, span, [like], times) for like in known):
            return None
        return unusual_usage(kwh, span, [like for like in known if not self._is_doubted(life, like.span)], times)

    def _like(self, life: Life, span: Span) -> LikeMonth | None:
        stored = self._stored.get((life.contract_id, span.bill_month))
        if stored and stored.state != "held":
            return None if stored.kwh is None else LikeMonth(span, stored.kwh)
        try:
            return LikeMonth(span, self._ledger.meterings[life.contract_id].usage(span).kwh)
        except Held:
            return None

    def _is_doubted(self, life: Life, span: Span) -> bool:
        stored = self._stored.get((life.contract_id, span.bill_month))
        if stored and stored.state == "billed":
            return False
        try:
            return self.verdict(life, span).standing is not None
        except Held:
            # It has no bill, though its usage is known and can be judged.
            limits = self._ledger.book.limits(life.on(span.start).plan)
            is_accepted = self._ledger.meterings[life.contract_id].acceptance(span) is not None
            return not is_accepted and any(self._usage_doubts(life, span, limits))
