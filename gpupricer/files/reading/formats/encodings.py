"""How a text file spells its letters. Digits are alike in all the code pages, so a wrong guess spoils no number."""

import codecs
import re
from itertools import islice

from gpupricer.errors import ChainError

_WESTERN = "Windows-1252"
_CODE_PAGES = ["cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """The text, and what was assumed."""
    assumptions: tuple[str, ...] = ()
    opening = data[:2000]
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    for start, name in enumerate(("utf-16-be", "utf-16-le")):
        if encoding is None and opening[start::2].count(0) > len(opening) / 3 and 0 not in opening[1 - start :: 2]:
            encoding = name
    try:
        if encoding is not None or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise ChainError(f"encoding is {encoding!r}; give a name that Python knows, such as 'cp1251'") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ChainError(f"it is not {encoding} text ({error}); name its encoding (--encoding)") from None
        text, note = _guessed(data)
        data, assumptions = text.encode(), (note,)
    if b"\0" in data or len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise ChainError("it is a binary file; give CSV, TSV, gzipped text, Excel, Parquet or JSON")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), assumptions


def _guessed(data: bytes) -> tuple[str, str]:
    """Text that is not clean Unicode, and what was assumed."""
    damaged = data.decode(errors="replace")  # UTF-8 with a stray byte still has more good letters than bad
    if len(damaged) - len(damaged.encode("ascii", errors="ignore")) > 2 * damaged.count("\ufffd"):
        return damaged, "the text is UTF-8 with stray bytes, which were replaced"
    code_page = _code_page(data)
    note = f"the text is not Unicode, and was read as {code_page} (--encoding changes it)"
    return data.decode(code_page, errors="replace"), note


def _code_page(data: bytes) -> str:
    """A few accents are too little for detection, and are taken as Western. Other scripts have whole words of them."""
    if not re.search(rb"[\x80-\xff]{4}", data):
        return _WESTERN
    import charset_normalizer

    words = dict.fromkeys(match[0] for match in islice(re.finditer(rb"[\x80-\xff][^,;\t\r\n]*", data), 10_000))
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN
