"""Reads a broker's export into a book."""

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from gpupricer.errors import ChainError
from gpupricer.files.reading.cells.numbers import decimal_mark, typed
from gpupricer.files.reading.formats.pages import Page
from gpupricer.files.reading.positions.descriptions import date_in
from gpupricer.files.reading.positions.lines import Spelling, positions_in
from gpupricer.files.reading.positions.sections import NAMES, Statement, statement_in
from gpupricer.model.terms import TERMS
from gpupricer.text.dates import is_day_first, parse_moment

_NUMBERS = "strike", "quantity", "multiplier", "mark", "spot"
_COLUMNS = "symbol", "kind", "strike", "expiration", "quantity", "multiplier", "mark", "spot"
_TIME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]\.?M\b\.?)?( [ECP][SD]?T\b)?")
_OF_THE_FILE = re.compile(r"(?i)\b(as of|as at|on|period|date|downloaded|generated|positions?|statement|portfolio)\b")


def book_in(
    pages: Sequence[Page],
    file_name: str,
    columns: Mapping[str, str],
    day_first: bool | None,
    decimal: str | None,
    as_of: object,
) -> pd.DataFrame:
    if unknown := columns.keys() - NAMES.keys():
        raise ChainError(f"columns has {min(unknown)!r}; give some of {', '.join(NAMES)}")
    statement = statement_in(pages, columns)
    if not statement.has_header:
        reason = "its table is one of trades" if statement.passed_over else "no line names a quantity and a symbol"
        raise ChainError(
            f"{reason}; give an export of positions, or say what its columns mean with "
            "columns={'quantity': 'Held'} (--column quantity=Held)"
        )
    numbers = [pa.array([line.cells[name] for line in statement.lines], pa.string()) for name in (*_NUMBERS, "value")]
    texts = [line.cells[name] for line in statement.lines for name in ("symbol", "description", "expiration", "as_of")]
    dates = [date for text in (*texts, *statement.around) for date in re.findall(r"\d+[/.-]\d+[/.-]\d+", text)]
    decimal = decimal or decimal_mark(numbers, pages[0].delimiter)
    if day_first is None:
        is_in_dollars = any("$" in cell for line in statement.lines for cell in line.cells.values())
        day_first = is_day_first(dates, False if is_in_dollars else None, "give day_first= (--day-first), or ")
    spelling = Spelling(day_first, decimal)
    book = _as_frame(list(positions_in(statement.lines, spelling)), spelling)
    notes = [f"line {number} starts a table of no positions, which is passed over" for number in statement.passed_over]
    if as_of is None and "as_of" not in book and (moment := _moment_of(statement, file_name, day_first)):
        as_of = moment.isoformat(" ").removesuffix(" 00:00:00")
        notes.append(f"the marks are taken to be as of {as_of}, as the file says (--as-of changes it)")
    if as_of is not None:
        if parse_moment(str(as_of), day_first) is None:
            raise ChainError(f"as_of is {as_of!r}; give a date such as 2025-01-31, perhaps with a time")
        book = book.drop(columns="as_of", errors="ignore")
        book.insert(len(_COLUMNS), "as_of", str(as_of))
    book.attrs["assumptions"] = notes
    return book


def _as_frame(positions: list[dict[str, object]], spelling: Spelling) -> pd.DataFrame:
    book = pd.DataFrame(
        positions, columns=list(dict.fromkeys([*_COLUMNS, *(name for row in positions for name in row)]))
    )
    book = book.astype(dict.fromkeys(_NUMBERS, float) | {"expiration": "datetime64[us]"})
    stocks = book[book["kind"].isin(["stock", "future"])].dropna(subset="mark").drop_duplicates("symbol")
    book["spot"] = book["spot"].fillna(book["symbol"].map(stocks.set_index("symbol")["mark"]).astype(float))
    for name in book.columns.difference([*_COLUMNS, "description", "read_error", "as_of"]):
        book[name] = typed(pa.array(book[name].fillna(""), pa.string()), spelling.decimal).to_pandas()
    if "as_of" in book:
        moments = {text: parse_moment(text, spelling.day_first) for text in book["as_of"].dropna().unique()}
        book["as_of"] = book["as_of"].map(lambda text: str(moments.get(text) or text).removesuffix(" 00:00:00"))
    errors = book.pop("read_error") if "read_error" in book else pd.Series()
    # A broker's column may have the name of a term without its units.
    book = book.rename(columns={name: f"input_{name}" for name in TERMS if name not in (*_COLUMNS, "exercise")})
    return book.assign(read_error=errors) if errors.notna().any() else book


def _moment_of(statement: Statement, file_name: str, day_first: bool) -> dt.datetime | None:
    """From a title or a footer, or else from the file's name."""
    for text in (*filter(_OF_THE_FILE.search, statement.around), re.sub(r"[_.]", " ", os.path.basename(file_name))):
        if date := date_in(text := text.upper(), day_first):
            time = _TIME.search(text)
            return (time and parse_moment(f"{date[0]:%Y-%m-%d} {time[0].replace('.', '')}")) or date[0]
    return None
