"""Dates and times in their usual spellings."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import TypeAlias
from zoneinfo import ZoneInfo

from dateutil import parser

from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError

DateLike: TypeAlias = str | dt.date
MOST_YEARS = 1000  # where either may stand, a larger number is a date, such as 20250131
_TIME = r"(?i)\d\d?:\d\d.*|open|close"
# Each with what its cells look like.
CLOCK_COLUMNS = {"as_of_time": _TIME, "expiration_time": _TIME, "calendar": r"[A-Z]{4}|24/[57]"}
_NUMERIC = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_GROUPED = re.compile(r"\d\d([,. '])\d{3}\1\d{3}")  # 20250131, as a spreadsheet may show it
_ZONES = {
    name: ZoneInfo(zone)
    for names, zone in {
        "ET EST EDT": "America/New_York",
        "CT CST CDT": "America/Chicago",
        "PT PST PDT": "America/Los_Angeles",
        "CET CEST": "Europe/Berlin",
        "IST": "Asia/Kolkata",
    }.items()
    for name in names.split()
}
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
# Parsing against two defaults shows whether a text gives the whole date.
_DEFAULTS = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 2))


def is_clock_column(name: str, texts: Iterable[str]) -> bool:
    """A column with so everyday a name may mean something else, and is then left alone."""
    return any(re.fullmatch(CLOCK_COLUMNS[name], text) for text in texts)


def parse_moment(text: str, day_first: bool = False) -> dt.datetime | None:
    """The moment that `text` names, or None. Midnight stands for a date with no time of day."""
    text = text.strip().lstrip("'")
    if _GROUPED.fullmatch(text):
        text = re.sub(r"\D", "", text)
    try:
        moment = _from_number(float(text)) if re.fullmatch(r"\d+(\.\d*)?", text) else _from_words(text, day_first)
        return moment if moment is not None and 1900 < moment.year < 2200 and moment.isoformat() else None
    except (ValueError, ArithmeticError):
        return None


def is_day_first(texts: Iterable[str], usual: bool | None = None, remedy: str = "") -> bool:
    """Whether 01/02/2024 is in February, going by the dates that can only be read one way, or else by `usual`."""
    matches = [match for text in texts if (match := _NUMERIC.match(text.lstrip("'")))]
    day_first = sum(int(match[1]) > 12 >= int(match[3]) for match in matches)
    month_first = sum(int(match[3]) > 12 >= int(match[1]) for match in matches)
    doubtful = next((match for match in matches if int(match[1]) != int(match[3])), None)
    if doubtful is None or bool(day_first) != bool(month_first):
        return bool(day_first)
    if not day_first and (doubtful[2] == "." or usual is not None):
        return doubtful[2] == "." or bool(usual)
    raise ChainError(f"the date {doubtful[0]!r} could have its day or its month first; {remedy}write it as 2025-01-31")


def _from_number(number: float) -> dt.datetime | None:
    if 19_000_101 <= number <= 22_000_101:
        return dt.datetime.strptime(f"{number:.0f}", "%Y%m%d")
    if 20_000 <= number <= 80_000:
        return _SPREADSHEET_EPOCH + dt.timedelta(seconds=round(number * 86_400))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second <= 7e9:
            return dt.datetime.fromtimestamp(number / per_second, dt.UTC)
    return None


def _from_words(text: str, day_first: bool) -> dt.datetime | None:
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        pass
    if match := _NUMERIC.match(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 2000 if int(match[4]) < 70 else 1900)
        text = f"{dt.date(year, int(month), int(day))}{text[match.end() :]}"
    if len(text) > 60 or not re.search(r"\d{4}|[A-Za-z]{3}", text):
        return None
    text = re.sub(r"\s*@\s*", " ", text)
    first, second = (parser.parse(text, default=default, tzinfos=_zone) for default in _DEFAULTS)
    return first if first == second else None


def _zone(name: str | None, offset: int | None) -> dt.tzinfo | int | None:
    if name is None or offset is not None:
        return offset
    if name not in _ZONES:
        raise ValueError(name)
    return _ZONES[name]


def with_times(days: Distinct[str], times: Distinct[str]) -> Distinct[str]:
    """Each date followed by its time of day, unless it has one."""

    def joined(pair: tuple[str, str]) -> str:
        day = re.sub(r"[ T]00:00(:00)?$", "", pair[0])
        return f"{day} {pair[1]}" if pair[1] and day and ":" not in day else pair[0]

    return days.beside(times).map(joined)
