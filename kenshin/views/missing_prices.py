"""Missing prices in a few words, however many plans lack them."""

from collections import defaultdict
from collections.abc import Sequence

from kenshin.terminal.output import counted
from rating.advice.missing_prices import MissingPrice

_MOST_NAMED = 5


def listed(missing: Sequence[MissingPrice]) -> str:
    """An item for each type and month, the most urgent first."""
    alike: defaultdict[tuple[str, str | None], list[MissingPrice]] = defaultdict(list)
    for one in missing:
        alike[one.type, one.month].append(one)
    return "; ".join(f"{_what(group)} (by {min(one.closes for one in group)})" for group in alike.values())


def _what(group: Sequence[MissingPrice]) -> str:
    kind, month = group[0].type, group[0].month or ""
    names = _some([one.name for one in group if one.name])
    match kind:
        case "price_list":
            return f"price_list of {names}"
        case "fuel_prices":
            return f"fuel_prices with window_start {month}"
        case "levy":
            return f"levy of fiscal_year {month[:4]}"
        case "spot_prices":
            return "spot_prices of " + ", ".join(map(_spot_days, group))
        case "figure" | "formula":
            names = _some([f"{one.name} in {one.area}" for one in group])
            return f"{'figure' if kind == 'figure' else 'a workable formula of'} {names} for {month}"
        case "fuel_unit_price" | "subsidy":
            return f"{kind} for {month}" + f" of {names}" * bool(names)


def _spot_days(one: MissingPrice) -> str:
    first, last = one.days[0], one.days[-1]
    return f"{one.area} on " + (
        str(first) if first == last else f"{counted(len(one.days), 'day')} from {first} to {last}"
    )


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
