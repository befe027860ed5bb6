"""An option's description, read by its parts in any order: a symbol, a date, a strike, and call or put."""

import datetime as dt
import re
from typing import NamedTuple

from gpupricer.files.reading.cells.symbols import terms_in_symbol
from gpupricer.text.dates import parse_moment
from gpupricer.text.numbers import parse_number

_MONTH = (
    r"(?:JAN(?:UARY)?|FEB(?:RUARY)?|MAR(?:CH)?|APR(?:IL)?|MAY|JUNE?|JULY?|AUG(?:UST)?|SEP(?:T|TEMBER)?|OCT(?:OBER)?"
    r"|(?:NOV|DEC)(?:EMBER)?)"
)
_START, _END, _YEAR = r"(?<![\d.$/])", r"(?![.,]?\d)", r"'?(?P<year>(?:20)?[0-4]\d)"
# In the order of preference, for 17 APR 25 30 could also be the strike 17 and a day in 2030.
_DATES = [
    re.compile(f"{_START}{pattern}{_END}")
    for pattern in (
        r"20\d\d([-/.])\d\d?\1\d\d?",
        r"\d\d?([-/.])\d\d?\1(?:20)?\d\d",
        r"20\d\d[01]\d[0-3]\d",
        rf"(?P<year>20[1-4]\d)[ -]*(?P<month>{_MONTH})[ -]*(?P<day>\d\d?)(?!,? '?(20)?2\d\b)",
        rf"(?P<day>\d\d?)[ .-]*(?P<month>{_MONTH})[ .,-]*{_YEAR}",
        rf"(?<![A-Z])(?P<month>{_MONTH})[ .-]*(?P<day>\d\d?)(?:ST|ND|RD|TH)?(?:[ ,-]+|(?=')){_YEAR}",
    )
]
_MULTIPLIER = re.compile(r"\((\d+) SH[A-Z]*\)|(?<=\d{8}) (\d+)\]|^(10+) (?=\(|\d\d? [A-Z]{3} \d\d \d)")
_ADJUSTED = re.compile(r"\bADJ(?:USTED)?\b|^\d+/\d+ ")
_TICKER = re.compile(r"[$^/]?[A-Z][A-Z0-9]{0,8}(?:[./ -][A-Z]{1,2})?|\d{4,6}")
_NUMBER = r"[$€£]?(?:\d[\d.,]*\d|\d|\.\d+)"
_KINDS = {"CALL": "call", "CALLS": "call", "PUT": "put", "PUTS": "put"}
_LETTERS = {"C": "call", "P": "put"}
_FILLER = {
    "EXP",
    "EXPIRES",
    "EXPIRING",
    "STRIKE",
    "OPT",
    "OPTION",
    "US",
    "EQUITY",
    "INDEX",
    "LONG",
    "SHORT",
    "AM",
    "PM",
}
_DATE = "\0"  # stands where the date was


class Described(NamedTuple):
    """Each is None if the text does not say."""

    symbol: str | None = None
    kind: str | None = None
    strike: float | None = None
    expiration: dt.datetime | None = None
    multiplier: float | None = None
    is_adjusted: bool | None = None  # to deliver something other than the usual shares

    def besides(self, other: "Described") -> "Described":
        """With the other's parts where it has none."""
        return Described._make(theirs if own is None else own for own, theirs in zip(self, other, strict=True))


def is_ticker(text: str) -> bool:
    return bool(_TICKER.fullmatch(text))


def kind_in(text: str) -> str | None:
    return (_KINDS | _LETTERS).get(text.strip().upper())


def date_in(text: str, day_first: bool) -> tuple[dt.datetime, int, int] | None:
    """The last of the most usual form, with where it starts and ends. The text is in upper case."""
    for pattern in _DATES:
        for match in reversed(list(pattern.finditer(text))):
            parts = match.groupdict()
            spelt = f"{parts['day']} {parts['month'][:3]} 20{parts['year'][-2:]}" if parts else match[0]
            if moment := parse_moment(spelt, day_first):
                return moment, *match.span()
    return None


def described(text: str, day_first: bool, decimal: str) -> Described:
    """A text without both a kind and either a date or a strike, such as a company's name, describes nothing."""
    text = " ".join(text.upper().split())
    size = _MULTIPLIER.search(text)
    known = Described(multiplier=float(size[size.lastindex or 0]) if size else None)
    known = known._replace(is_adjusted=bool(_ADJUSTED.search(text)) or None)
    for part in (text, *map("".join, re.findall(r"([A-Z][A-Z0-9.]*) ?(\d{6}) ?([CP]) ?([\d.]+)", text))):
        if terms := terms_in_symbol(part):
            return Described(terms[0], _LETTERS[terms[1]], *terms[2:]).besides(known)
    text = _MULTIPLIER.sub(" ", text)
    if date := date_in(text, day_first):
        text = f"{text[: date[1]]} {_DATE} {text[date[2] :]}"
    named = [each for each in re.findall(r"\(([^ ()]+)\)", text) if is_ticker(each) and len(each) < 7]
    text = re.sub(rf"(?<=\d)([CP]|CALL|PUT)\b|(?<= )([CP])(?={_NUMBER}( |$))", r" \1\2 ", re.sub(r"\(.*?\)", " ", text))
    words = [word.strip(",:;@") for word in text.split()]
    kinds = [place for place, word in enumerate(words) if word in _KINDS]
    # C and P are tickers too, but those come first.
    kinds = kinds or [place for place, word in enumerate(words) if word in _LETTERS and date]
    if not kinds:
        return Described()
    strike = _strike_in(words, kinds[-1], decimal)
    if not date and strike is None:
        return Described()
    rest = [word for place, word in enumerate(words) if place != kinds[-1] and re.search("[A-Z]", word)]
    rest = [word for word in rest if word not in _FILLER]
    named += rest if len(rest) == 1 and is_ticker(rest[0]) else []
    return Described(next(iter(named), None), kind_in(words[kinds[-1]]), strike, date and date[0]).besides(known)


def _strike_in(words: list[str], kind: int, decimal: str) -> float | None:
    """A name may have a number too. The strike is the only one, or else the one that stands out."""
    numbers = [place for place, word in enumerate(words) if re.fullmatch(_NUMBER, word)]
    with_sign = [place for place in numbers if not words[place][0].isdigit()]
    by_kind = [place for place in numbers if abs(place - kind) == 1]
    after_date = [place for place in numbers if words[place - 1] == _DATE]
    for places in (numbers, with_sign, by_kind, after_date):
        if len(places) == 1:
            # A description is made by a program, which may keep its own decimal mark.
            marks = "." + decimal if re.search(r"\.\d\d?$", words[places[0]]) else decimal + ".,"
            return next((found for mark in marks if (found := parse_number(words[places[0]], mark)) is not None), None)
    return None
