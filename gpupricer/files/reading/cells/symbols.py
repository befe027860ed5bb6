"""The terms that a contract's symbol spells."""

import datetime as dt
import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.files.reading.table import Column
from gpupricer.market.calendars import MUMBAI

_STRIKE = r"(?P<strike>\d{1,7}(?:[.D]\d*)?)"
_CONTRACT_SYMBOLS = {
    # The OCC's: root, date, C or P, and the strike in thousandths.
    r"^(?:O:)?(?P<symbol>[A-Z][A-Z0-9.]*?)[ -]*(?P<expiration>\d{6})(?P<kind>[CP])(?P<strike>\d{8})$": ("%y%m%d", 1000),
    # Brokers' short form, as in .SPY240119C450.5
    rf"^[.-]?(?P<symbol>[A-Z]+) ?(?P<expiration>\d{{6}})(?P<kind>[CP]){_STRIKE}$": ("%y%m%d", 1),
    # Deribit's and Bybit's, as in BTC-5MAR21-57500-C, where 0d625 is 0.625
    rf"^(?P<symbol>[A-Z_]+)-(?P<expiration>\d+[A-Z]{{3}}\d\d)-{_STRIKE}-(?P<kind>[CP])(?:-USD[CT])?$": ("%d%b%y", 1),
    # Binance's and OKX's, as in BTC-USD-210305-57500-C
    rf"^(?P<symbol>[A-Z]+)(?:-USD\w*)?-(?P<expiration>\d{{6}})-{_STRIKE}-(?P<kind>[CP])$": ("%y%m%d", 1),
    # Bloomberg's, as in SPY US 01/19/24 C450.5 Equity
    r"^(?P<symbol>[A-Z][A-Z0-9./]*)(?: [A-Z]{2})? (?P<expiration>\d+/\d+/\d\d) (?P<kind>[CP])(?P<strike>\d+\.?\d*)"
    r"(?: EQUITY| INDEX)?$": ("%m/%d/%y", 1),
    # TD Ameritrade's, as in SPY_011924C450.5
    r"^(?P<symbol>[A-Z]+)_(?P<expiration>\d{6})(?P<kind>[CP])(?P<strike>\d+\.?\d*)$": ("%m%d%y", 1),
}
# As in NIFTY25APR22000CE. Brokers spell the date in several ways, and run it into the strike.
_INDIAN = r"^(?:[A-Z]{3}:)?(?P<symbol>[A-Z&-]+(?:NXT50)?)\d[0-9A-Z.]{5,}(?P<kind>[CP]E)$"
INDIAN_TERMS = {"exercise": "european", "calendar": MUMBAI.code}


def is_contract_symbol(text: str) -> bool:
    return any(re.match(pattern, text.strip().upper()) for pattern in (*_CONTRACT_SYMBOLS, _INDIAN))


def terms_in_symbol(text: str) -> tuple[str, str, float, dt.datetime] | None:
    """The root, C or P, the strike and the expiration of one symbol in upper case."""
    for pattern, (date_format, divisor) in _CONTRACT_SYMBOLS.items():
        if match := re.match(pattern, text):
            with suppress(ValueError):
                strike = float(match["strike"].replace("D", ".")) / divisor
                return match["symbol"], match["kind"], strike, dt.datetime.strptime(match["expiration"], date_format)
    return None


def terms_in_symbols(column: Column) -> dict[str, Column]:
    """The underlying, expiration, kind and strike that a column of contract symbols spells, if it is one."""
    encoded = column.dictionary_encode()  # a history has each contract on many days
    terms = _terms_in(pc.utf8_upper(pc.utf8_trim_whitespace(encoded.dictionary)))
    return {name: values.take(encoded.indices) for name, values in terms.items()}


def _terms_in(texts: Column) -> dict[str, Column]:
    for pattern, (date_format, divisor) in _CONTRACT_SYMBOLS.items():
        if pc.any(pc.match_substring_regex(texts[:1000], pattern)).as_py():
            parts = pc.extract_regex(texts, pattern)
            terms = {field.name: part for field, part in zip(parts.type, parts.flatten(), strict=True)}
            dates = terms["expiration"].dictionary_encode()
            days = pd.to_datetime(dates.dictionary.to_pylist(), format=date_format, errors="coerce")
            terms["expiration"] = pa.array(days).take(dates.indices)
            terms["strike"] = pc.divide(pc.replace_substring(terms["strike"], "D", ".").cast(pa.float64()), divisor)
            return terms
    if pc.any(pc.match_substring_regex(texts[:1000], _INDIAN)).as_py():
        symbol, kind = pc.extract_regex(texts, _INDIAN).flatten()
        return {"symbol": symbol, "kind": kind} | {
            name: pc.if_else(kind.is_valid(), value, None) for name, value in INDIAN_TERMS.items()
        }
    return {}
