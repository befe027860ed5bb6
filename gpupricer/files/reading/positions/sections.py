"""The lines of a broker's file that lie under a header of positions, and the text around them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gpupricer.files.reading.formats.pages import Page
from gpupricer.files.reading.table import Row
from gpupricer.text.names import normalised

# For each meaning, the best name comes first.
_NAMES = {
    "quantity": "quantity qty qtyquantity position pos netposition netqty netquantity contracts shares units size",
    "symbol": "symbol symbolcusip ticker contract localsymbol optionsymbol occsymbol instrument financialinstrument "
    "financialinstrumentdescription security",
    "description": "description securitydescription symboldescription name securityname investmentname product",
    "underlying": "underlying underlyingsymbol root",
    "kind": "kind putcall callput optiontype right cp pc type",
    "strike": "strike strikeprice",
    "expiration": "expiration expirationdate expiry expirydate exp expdate maturity",
    "multiplier": "multiplier mult contractsize contractmultiplier",
    "mark": "mark markprice marketprice mktprice price currentprice lastprice last shareprice "
    "closeprice closingprice close",
    "spot": "spot underlyingprice underlyinglast underlyinglastprice",
    "value": "marketvalue mktval mktvalmarketvalue currentvalue positionvalue endingvalue totalvalue value",
    "asset": "securitytype sectype assetcategory assetclass assettype instrumenttype type",
    "side": "side longshort direction",
    "as_of": "asof asofdate reportdate",
    "exercise": "exercise exercisestyle",
    "currency": "currency ccy currencyprimary",
    "detail": "datadiscriminator levelofdetail",
}
NAMES = {meaning: names.split() for meaning, names in _NAMES.items()}
ALL_NAMES = {name for names in NAMES.values() for name in names}
_OF_TRADES = {"datetime", "exectime", "tradedate", "timeplaced", "transactiontype", "action", "poseffect", "settledate"}
_OF_OTHER_DAYS = re.compile(r"(?i)trades|transfers|corporate|performance|lending|lent|collateral")


class StatementLine(NamedTuple):
    number: int
    cells: Mapping[str, str]  # by meaning, and "" where there is none
    others: Mapping[str, str]  # by the file's own names
    is_label: bool  # it has only two cells under a wide header, as a total in a footer does
    title: str  # the last line with only one cell, since the header


class Statement(NamedTuple):
    lines: list[StatementLine]
    around: list[str]  # the other lines, as text
    has_header: bool
    passed_over: list[int]  # the headers of tables that have quantities, but of something else, such as trades


def statement_in(pages: Iterable[Page], columns: Mapping[str, str]) -> Statement:
    """`columns` has the file's names for any meanings that the user has explained."""
    names = NAMES | {meaning: [normalised(name)] for meaning, name in columns.items()}
    found = Statement([], [], False, [])
    for page in pages:
        header: Row = ()
        places, title = dict[str, int](), ""
        for number, row in _filled(page):
            # Interactive Brokers starts each line with its section, and with whether it is a header.
            is_labelled = row[1:2] == ["Header"]
            if (own := _places_in(row, names)) or is_labelled:
                is_other = bool(
                    _OF_TRADES & set(map(normalised, row)) or (is_labelled and _OF_OTHER_DAYS.search(row[0]))
                )
                found.passed_over.extend([number] * bool(own and is_other))
                header, places, title = row, {} if is_other else own, ""
                found = found._replace(has_header=found.has_header or bool(places))
                continue
            if places and (
                header[1:2] != ["Header"] or normalised("".join(row[1:2])) not in ("total", "subtotal", "notes")
            ):
                cells = dict.fromkeys(NAMES, "") | {name: row[k] for name, k in places.items() if k < len(row)}
                pairs = enumerate(zip(header, row, strict=False))
                others = {name: cell for k, (name, cell) in pairs if name and k not in places.values()}
                found.lines.append(
                    StatementLine(number, cells, others, sum(map(bool, row)) == 2 < len(header) / 2, title)
                )
                if cells["quantity"]:
                    continue
            title = "".join(row) if sum(map(bool, row)) == 1 else title
            found.around.append(" ".join(row))
    return found


def _filled(page: Page) -> Iterator[tuple[int, list[str]]]:
    for number, row in page.rows.items():
        if any(cells := [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in row]):
            yield number, cells


def _places_in(row: Row, names: Mapping[str, list[str]]) -> dict[str, int]:
    """Of each meaning, if the row is a header of positions."""
    present = {normalised(cell): place for place, cell in reversed(list(enumerate(row))) if len(cell) < 60}
    if not present.keys() & set(names["quantity"]):
        return {}
    places = {meaning: present[name] for meaning, own in names.items() for name in reversed(own) if name in present}
    return places if places.keys() & {"symbol", "description", "underlying"} else {}
