"""`kenshin compare`: a contract's real usage under other plans or sizes. Nothing is published."""

import asyncio
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

from kenshin.clients.postgres import snapshot
from kenshin.settings import Settings
from kenshin.tasks.one_site import SiteAndPrices, in_portfolio, in_store
from kenshin.tasks.reading import read_portfolio
from kenshin.terminal.file_options import takes_read_options
from kenshin.terminal.output import JsonFlag, print_json_lines, print_table
from producers.files.options import ReadOptions
from rating.advice.comparison import Alternative, BookOfOneDay, Comparison, compare
from rating.errors import KenshinError
from rating.events import PriceFact
from rating.tariffs.price_book import PriceBook
from rating.usage.metered_site import Ledger
from rating.usage.site_history import Portfolio
from schemas.reference import load_reference

_FILES_HELP = "A contract with its usage and prices; or prices alone, to try on a contract in the database."
_PRICES_ON_HELP = "Give the alternatives the price lists in force on this day, in every month."


@takes_read_options
def command(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE...]", help=_FILES_HELP, readable=False)] = None,
    contract: Annotated[str | None, typer.Option(help="The contract whose usage to price.")] = None,
    plans: Annotated[list[str] | None, typer.Option("--plan", help="A plan to try. Repeat it for more.")] = None,
    sizes: Annotated[list[str] | None, typer.Option("--size", help="A size to try, under each plan.")] = None,
    prices_on: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help=_PRICES_ON_HELP)] = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Price a contract's real usage under other plans or sizes, month by month. Nothing is published."""
    if not plans and not sizes and not prices_on:
        raise KenshinError("Say what to compare with: --plan, --size or --prices-on.")
    alternatives = _alternatives(plans or [], sizes or [])
    settings = Settings.from_environment()
    reference = load_reference(settings.terms_path)
    contract_id, found, candidates = _load(settings, read_portfolio(files or [], options, reference), contract)
    prices = [*found.prices, *candidates]
    book = BookOfOneDay(reference, prices, prices_on.date()) if prices_on else PriceBook(reference, prices)
    if unknown := [plan for plan in plans or () if not book.price_lists(plan)]:
        raise KenshinError(f"There is no price list for plan {unknown[0]!r}.")
    ledger = Ledger(found.site, PriceBook(reference, found.prices))
    _check_billable(ledger, contract_id)
    comparisons = [compare(ledger, contract_id, alternative, book) for alternative in alternatives]
    if not comparisons[0].months:
        raise KenshinError(f"Contract {contract_id} has no closed period to compare.")
    (print_json_lines if json else _print_comparisons)(comparisons)


def _alternatives(plans: Sequence[str], sizes: Sequence[str]) -> list[Alternative]:
    for size in sizes:
        if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,9})?", size) or Decimal(size) < Decimal("0.5"):
            raise KenshinError(f"--size: give a number of 0.5 or more in the plan's own unit, not `{size}`.")
    pairs = product(plans or (None,), [Decimal(size) for size in sizes] or (None,))
    return list(dict.fromkeys(Alternative(plan, size) for plan, size in pairs))


def _load(
    settings: Settings, portfolio: Portfolio, contract_id: str | None
) -> tuple[str, SiteAndPrices, list[PriceFact]]:
    """The contract, its real facts, and the prices that only the alternatives get."""

    async def stored(contract_id: str) -> SiteAndPrices:
        async with snapshot(settings) as db:
            return await in_store(db, contract_id)

    if portfolio.sites or portfolio.strays:
        return *in_portfolio(portfolio, contract_id), []
    if contract_id is None:
        raise KenshinError("Name a contract with --contract, or give files that hold one.")
    return contract_id, asyncio.run(stored(contract_id)), portfolio.prices


def _check_billable(ledger: Ledger, contract_id: str) -> None:
    if contract_id not in ledger.meterings:
        raise KenshinError(f"Contract {contract_id} is withdrawn.")
    if held := ledger.meterings[contract_id].life.held:
        raise KenshinError(f"Contract {contract_id} has no bills to compare with. {held.message}")


def _print_comparisons(comparisons: Sequence[Comparison]) -> None:
    headings = [
        "Month",
        "kWh>",
        "Actual yen>",
        *(part for one in comparisons for part in (f"{_name(one)}>", "Change>")),
    ]
    rows: list[list[object]] = [[month.bill_month, month.kwh, month.actual_yen] for month in comparisons[0].months]
    billed = [month for month in comparisons[0].months if month.actual_yen is not None]
    rows.append(["Total", sum(month.kwh or 0 for month in billed), sum(month.actual_yen or 0 for month in billed)])
    for one in comparisons:
        for row, month in zip(rows, one.months, strict=False):
            row += ["-", None] if month.yen is None else [month.yen, f"{month.difference_yen:+,}"]
        rows[-1] += [one.yen, f"{one.difference_yen:+,}"] if one.months_compared else ["-", None]
    print_table(headings, rows)
    for one in comparisons:
        print("\n".join(_remarks(one)))


def _remarks(one: Comparison) -> Iterator[str]:
    if one.months_compared:
        over = f"{one.months_compared} of {len(one.months)} months"
        yield f"{_name(one)}: {one.yen:,} yen against {one.actual_yen:,} ({one.difference_yen:+,}) over {over}."
    else:
        yield f"{_name(one)}: no month can be compared."
    months = defaultdict(list)
    for month in one.months:
        if month.reason:
            months[month.reason].append(month.bill_month)
    yield from (f"  {', '.join(names)}: {reason}" for reason, names in months.items())


def _name(one: Comparison) -> str:
    return ", ".join(filter(None, [one.plan, f"size {one.size}" if one.size else None])) or "Other prices"
