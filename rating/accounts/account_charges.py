"""Charges that the retailer raises with an `account_charge` event."""

from rating.accounts.other_charges import other_charge
from rating.billing.lines import Item, item, lump_sum
from rating.billing.totals import fee, tax_inside, tax_on
from rating.contracts.contract_life import Life
from rating.events import AccountCharge
from rating.hold_reasons import Held
from rating.messages import say
from rating.results import Charge
from rating.tariffs.price_book import PriceBook
from rating.tariffs.terms import Terms


def account_charge(book: PriceBook, life: Life, event: AccountCharge) -> Charge:
    """Raises `Held` for one that the contract cannot owe."""
    if life.rejected:
        raise _refused(say("switch_rejected", "The switch to this contract was rejected, so it owes nothing."))
    day = max(event.date, life.start)
    terms = book.terms(life.on(day).plan, day)
    if event.kind == "paper_receipt" and (yen := terms.account_charges.paper_receipt_yen):
        rate = book.tax_percent(event.date)
        items = fee(terms, event.kind, yen, rate)
        tax = items[-1].numerator
        return other_charge(
            life, terms, event.kind, day, items, reference=event.reference, tax_yen=tax, tax_percent=rate
        )
    items = [_untaxed(terms, event)]
    if event.tax is None:
        return other_charge(life, terms, event.kind, day, items, reference=event.reference)
    rate, yen = book.tax_percent(event.date), event.yen or 0
    if event.tax == "added":
        items.append(tax_on(terms, yen, rate))
    tax = items[-1].numerator if event.tax == "added" else tax_inside(yen, rate)
    return other_charge(life, terms, event.kind, day, items, reference=event.reference, tax_yen=tax, tax_percent=rate)


def _untaxed(terms: Terms, event: AccountCharge) -> Item:
    rules, yen = terms.account_charges, event.yen or 0
    if event.kind == "unlawful_use" and rules.unlawful_use_multiplier:
        return item(terms, event.kind, rules.unlawful_use_multiplier, yen, "yen", whole_yen=True)
    if event.kind == "pass_through" and rules.pass_through:
        return lump_sum(terms, event.kind, yen)
    if event.kind == "start_delay_compensation" and rules.start_delay_compensation:
        return lump_sum(terms, event.kind, -yen)
    raise _refused(
        say("charge_not_in_terms", "The terms {terms} have no {kind} charge.", terms=terms.name, kind=event.kind)
    )


def _refused(message: str) -> Held:
    return Held("not_in_terms", message, say("withdraw_account_charge", "Withdraw the account_charge."))
