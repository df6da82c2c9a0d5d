"""Tables of contracts, price lists and the like, a row an event."""

import difflib
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing

from msgspec import json

from producers.files.cell_values.cells import column_name, tidy
from producers.files.fact_tables.fact_cells import FactCells
from producers.files.fact_tables.fact_columns import COLUMNS, Column, Layout
from producers.files.fact_tables.invoice_rows import invoices_of
from producers.files.meter_tables import headings
from producers.files.opening.sheets import Row, Sheet, place
from producers.files.opening.source import Source
from rating.events import BaseFact, Event
from rating.messages import say

_UNIT = re.compile(r"(?i)[(\[]?(円|yen|jpy|kwh?|kva|a|%|日|yyyy\S*|-)[)\]]?")
_OF_A_PRICE = re.compile(
    r"(?i)単価|料金|円|割引|区分\d|追加項目|yen|price|band|tier|extra|basic|discount|fuel|minimum|flat|on.the.day"
)


def _key(heading: str) -> str:
    return re.sub(r"\(.*\)|[\s_.*※-]", "", tidy(heading).lower())


def _known(type_: str) -> dict[str, Column]:
    return {_key(name): column for column in COLUMNS[type_] for name in (column.field, *column.japanese, *column.also)}


_KNOWN = {type_: _known(type_) for type_ in COLUMNS}


def find_facts(head: Sequence[Row]) -> Layout | None:
    """A header with three known headings, or all but one of those required. A row a slot never is one."""
    for row in head[:40]:
        keys = [_key(cell) for cell in row.cells]
        layouts = [
            Layout(type_, row, {index: known[key] for index, key in enumerate(keys) if key in known})
            for type_, known in _KNOWN.items()
        ]
        layouts = [layout for layout in layouts if layout.type != "notice" or _is_of_notices(row, layout)]
        best = min(layouts, key=lambda layout: (len(_lacking(layout)), -len(layout.columns)))
        if not _lacking(best) or (len(_lacking(best)) == 1 and not _has_slots(row, best)):
            return best
    return None


def _is_of_notices(row: Row, layout: Layout) -> bool:
    """A contract, a kind and a date also head tables of meter values, terminations and much else."""
    others = [cell for index, cell in enumerate(row.cells) if cell and index not in layout.columns]
    return not others or any("予告" in cell for cell in row.cells) or not (_lacking(layout) or _has_values(others))


def _has_values(cells: Sequence[str]) -> bool:
    return any(headings.TIME.search(cell) or re.search(r"(?i)^\d|kw|wh|量|yen|額", cell) for cell in cells)


def _lacking(layout: Layout) -> list[Column]:
    return [column for column in COLUMNS[layout.type] if column.required and column not in layout.columns.values()]


def _has_slots(row: Row, layout: Layout) -> bool:
    others = [cell for index, cell in enumerate(row.cells) if index not in layout.columns]
    return any(headings.TIME.search(cell) or cell[:1].isdigit() for cell in others)


def read_facts(source: Source, sheet: Sheet, layout: Layout) -> Iterator[Event]:
    source.summary.found(say("table_of", "table of {type}", type=_plural(layout)))
    _check_header(source, sheet, layout)
    reader = FactCells(source, sheet)
    rows = (row for row in sheet.rows() if row.number > layout.header.number and _is_data(source, row, layout))
    records = ((reader.record(row, layout), place(sheet.number, row.number)) for row in rows)
    with closing(_Repeats(source)) as repeats:
        for record, where in invoices_of(source, records) if layout.type == "invoice" else records:
            event = source.event(record, where)
            if isinstance(event, BaseFact) and repeats.is_new(event, where):
                yield event


def _plural(layout: Layout) -> str:
    return layout.type.replace("_", " ") + "s"


def _check_header(source: Source, sheet: Sheet, layout: Layout) -> None:
    where, fields = place(sheet.number, layout.header.number), [column.field for column in layout.columns.values()]
    for column in _lacking(layout):
        why = say(
            "table_needs_column",
            "a table of {type} needs a column headed {english} or {japanese}",
            type=_plural(layout),
            english=column.english,
            japanese=column.japanese[0],
        )
        raise source.refusal(why, where)
    for field in fields:
        if fields.count(field) > 1 and field != "size":
            raise source.refusal(say("two_columns_give", "two columns give `{field}`", field=field), where)
    unknown = [index for index, cell in enumerate(layout.header.cells) if cell and index not in layout.columns]
    absent = {key: column for key, column in _KNOWN[layout.type].items() if column.field not in fields}
    for index in unknown:
        # Passing over a misspelt column would bill on the field's default.
        for close in difflib.get_close_matches(_key(layout.header.cells[index]), absent, 1, 0.85):
            names = say(
                "heading_either",
                "{english} or {japanese}",
                english=absent[close].english,
                japanese=absent[close].japanese[0],
            )
            raise source.refusal(
                say(
                    "heading_nearly",
                    "column {column} is headed nearly, but not quite, {names}",
                    column=column_name(index),
                    names=names,
                ),
                where,
            )
        if layout.type == "price_list" and _OF_A_PRICE.search(layout.header.cells[index]):
            why = say(
                "price_heading_unknown",
                "column {column} seems to be part of the prices, but its heading is not known",
                column=column_name(index),
            )
            raise source.refusal(
                say(
                    "see_price_template",
                    "{why}; see `kenshin template price-lists`, or write the list in TOML",
                    why=why,
                ),
                where,
            )
    if unknown:
        source.summary.note(
            say(
                "columns_not_read",
                "Columns with other headings were not read: {columns}.",
                columns=", ".join(map(column_name, unknown)),
            )
        )


def _is_data(source: Source, row: Row, layout: Layout) -> bool:
    first = next(filter(None, row.cells))
    required = [row.at(index) for index, column in layout.columns.items() if column.required]
    if sum(map(bool, required)) <= 2 and headings.TOTAL.search(first):
        source.summary.note(say("totals_passed_over", "Rows of totals were passed over."))
        return False
    is_remark = headings.REMARK.search(first) and sum(map(bool, row.cells)) <= 2
    is_units = all(_UNIT.fullmatch(cell) for cell in row.cells if cell)
    return not is_remark and not is_units and row.cells != layout.header.cells


class _Repeats:
    """Rows with one identity and one stamp must agree: otherwise only their content would decide which stands."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE seen (identity PRIMARY KEY, content, place)")

    def is_new(self, fact: BaseFact, where: str) -> bool:
        key, content = f"{fact.issued_at.timestamp()} {fact.identity}", json.encode(fact)
        earlier = self._database.execute("SELECT content, place FROM seen WHERE identity = ?", (key,)).fetchone()
        if earlier is None:
            self._database.execute("INSERT INTO seen VALUES (?, ?, ?)", (key, content, where))
        elif earlier[0] != content:
            raise self._source.refusal(
                say(
                    "given_differently",
                    "{type} {identity} is given differently at {earlier}",
                    type=fact.type,
                    identity=fact.identity,
                    earlier=earlier[1],
                ),
                where,
            )
        else:
            self._source.summary.repeated += 1
            self._source.summary.note(say("repeats_read_once", "Repeated rows that agree were read once."))
        return earlier is None

    def close(self) -> None:
        self._database.close()
