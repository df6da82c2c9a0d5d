"""From bytes to text, for every reader."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

from producers.files.opening.source import Source
from rating.messages import in_a_row, say

LONGEST_LINE = 1 << 20
_CHUNK = 1 << 16
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
# What Windows calls Shift_JIS has characters that the standard lacks.
_WINDOWS_JAPANESE = {"shift_jis", "shift-jis", "sjis", "x-sjis", "windows-31j", "ms932"}


def codec_named(name: str) -> str | None:
    try:
        codec = codecs.lookup("cp932" if name.lower() in _WINDOWS_JAPANESE else name).name
        io.TextIOWrapper(io.BytesIO(), codec)
    except LookupError:
        return None
    return codec


def find_encoding(source: Source) -> str:
    """The first encoding that the file marks, the options name or Japan uses, and that fits from end to end."""
    with source.open() as stream:
        head = stream.read(4096)
    bad_lines = []
    candidates = _candidates(head, source.options.encoding)
    for encoding in candidates:
        if (line := _first_bad_line(source, encoding)) is None:
            if encoding == "cp932" != candidates[0] and _may_be_another_code_page(source):
                raise source.refusal(
                    say(
                        "code_page_in_doubt",
                        "this may be CP932 or another code page; pass --encoding cp932, euc-jp or gbk",
                    )
                )
            source.summary.encoding = encoding.upper()
            return encoding
        bad_lines.append(line)
    tried = in_a_row((name.upper() for name in candidates), " or ")
    raise source.refusal(
        say("not_text", "this is not text in {tried}; name its encoding with --encoding", tried=tried),
        f"line {max(bad_lines)}",
    )


def _candidates(head: bytes, given: str | None) -> list[str]:
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return [marked]
    if given:
        return [given]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    declared = _DECLARED.match(head)
    named = declared and codec_named(declared[1].decode())
    return list(dict.fromkeys([named, "utf-8", "cp932"] if named and "16" not in named else ["utf-8", "cp932"]))


def _may_be_another_code_page(source: Source) -> bool:
    """EUC-JP, Chinese and Korean pass for CP932 that has half-width kana but not one everyday character."""
    with source.open() as stream:
        if any(re.search(rb"[\x81-\x9f]", chunk) for chunk in iter(lambda: stream.read(_CHUNK), b"")):
            return False
    return _first_bad_line(source, "gbk") is None


def _first_bad_line(source: Source, encoding: str) -> int | None:
    decoder, good_chunks = codecs.getincrementaldecoder(encoding)(), 0
    with source.open() as stream:
        while True:
            chunk = stream.read(_CHUNK)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                return _line_after(source, encoding, good_chunks) + chunk.count(b"\n", 0, getattr(error, "start", 0))
            if "\0" in text:
                return _line_after(source, encoding, good_chunks) + text.count("\n", 0, text.index("\0"))
            if not chunk:
                return None
            good_chunks += 1


def _line_after(source: Source, encoding: str, chunks: int) -> int:
    """Counted only once it is wanted, since counting takes longer than decoding."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with source.open() as stream:
        return 1 + sum(decoder.decode(stream.read(_CHUNK)).count("\n") for _ in range(chunks))


def open_text(source: Source, encoding: str) -> IO[str]:
    return io.TextIOWrapper(source.open(), "utf-8-sig" if encoding == "utf-8" else encoding)


def lines(source: Source, encoding: str) -> Iterator[str]:
    """Lines without the marks that joining files, or an old program's end of file, leaves in them."""
    return chain.from_iterable(blocks_of_lines(source, encoding))


def blocks_of_lines(source: Source, encoding: str) -> Iterator[list[str]]:
    """`lines`, many at a time."""
    count = 0
    with open_text(source, encoding) as text:
        while block := text.read(_CHUNK):
            block += text.readline(LONGEST_LINE)
            found = io.StringIO(block).readlines()
            count += len(found)
            is_too_long = len(found[-1]) >= LONGEST_LINE
            if "\ufeff" in block or "\x1a" in block:
                found = [line.strip("\ufeff\x1a") for line in found]
            yield found[:-1] if is_too_long else found
            if is_too_long:
                raise source.refusal(
                    say("line_too_long", "the line is longer than {most:,} characters", most=LONGEST_LINE),
                    f"line {count}",
                )


def whole_text(source: Source, encoding: str, most: int = 16 << 20) -> str:
    with open_text(source, encoding) as stream:
        text = stream.read(most + 1)
    if len(text) > most:
        raise source.refusal(
            say(
                "document_too_long",
                "a document is limited to {most:,} characters; write it as JSON Lines, an event a line",
                most=most,
            )
        )
    return text.strip("\ufeff\x1a")
