"""From what an operator typed or pasted, to contracts and supply points."""

import re
import unicodedata

from kenshin.console import listings
from kenshin.console.paging import Page, Paging
from rating.events import Contract
from store import browsing
from store.database import Db

# A Japanese keyboard gives a long vowel mark or a minus sign for the hyphen key.
_DASHES = re.compile("[\u2010-\u2015\u2212\u30fc]")


def digits_of(text: str) -> str | None:
    """The digits of all or the start of a supply point, however it is grouped. None if it is anything else."""
    digits = re.sub(r"[\s-]", "", _plain(text))
    return digits if re.fullmatch(r"[0-9]{1,22}", digits) else None


def spellings(text: str) -> list[str]:
    """As typed first, since a contract id may itself be in full-width or lower-case letters."""
    return list(dict.fromkeys([text.strip(), _plain(text), _plain(text).upper()]))


async def contracts(db: Db, text: str, paging: Paging) -> Page[Contract]:
    for prefix in spellings(text):
        if await browsing.contracts(db, prefix, None, 1):
            return await listings.contracts(db, prefix, paging)
    return Page([], None)


def _plain(text: str) -> str:
    return _DASHES.sub("-", unicodedata.normalize("NFKC", text)).strip()
