"""The terms that a contract's symbol spells."""

import re

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.chains.reading.table import Column

_CONTRACT_SYMBOLS = {
    # The OCC's: root, date, C or P, and the strike in thousandths.
    r"^(?:O:)?(?P<symbol>[A-Z][A-Z0-9.]*?) *(?P<expiration>\d{6})(?P<kind>[CP])(?P<strike>\d{8})$": ("%y%m%d", 1000),
    # Brokers' short form, as in .SPY240119C450.5
    r"^[.-](?P<symbol>[A-Z]+)(?P<expiration>\d{6})(?P<kind>[CP])(?P<strike>\d+\.?\d*)$": ("%y%m%d", 1),
    # Deribit's, as in BTC-5MAR21-57500-C
    r"^(?P<symbol>[A-Z_]+)-(?P<expiration>\d+[A-Z]{3}\d\d)-(?P<strike>\d+\.?\d*)-(?P<kind>[CP])$": ("%d%b%y", 1),
    # Bloomberg's, as in SPY US 01/19/24 C450.5 Equity
    r"^(?P<symbol>[A-Z][A-Z0-9./]*)(?: [A-Z]{2})? (?P<expiration>\d+/\d+/\d\d) (?P<kind>[CP])(?P<strike>\d+\.?\d*)"
    r"(?: EQUITY| INDEX)?$": ("%m/%d/%y", 1),
    # TD Ameritrade's, as in SPY_011924C450.5
    r"^(?P<symbol>[A-Z]+)_(?P<expiration>\d{6})(?P<kind>[CP])(?P<strike>\d+\.?\d*)$": ("%m%d%y", 1),
}
# As in NIFTY25APR22000CE. Brokers spell the date in several ways, and run it into the strike.
_INDIAN = r"^(?:[A-Z]{3}:)?(?P<symbol>[A-Z&-]+(?:NXT50)?)\d[0-9A-Z.]{5,}(?P<kind>[CP]E)$"


def is_contract_symbol(text: str) -> bool:
    return any(re.match(pattern, text.strip().upper()) for pattern in (*_CONTRACT_SYMBOLS, _INDIAN))


def terms_in_symbols(column: Column) -> dict[str, Column]:
    """The underlying, expiration, kind and strike that a column of contract symbols spells, if it is one."""
    texts = pc.utf8_upper(pc.utf8_trim_whitespace(column))
    for pattern, (date_format, divisor) in _CONTRACT_SYMBOLS.items():
        if pc.any(pc.match_substring_regex(texts[:1000], pattern)).as_py():
            parts = pc.extract_regex(texts, pattern)
            terms = {field.name: part for field, part in zip(parts.type, parts.flatten(), strict=True)}
            dates = terms["expiration"].dictionary_encode()
            days = pd.to_datetime(dates.dictionary.to_pylist(), format=date_format, errors="coerce")
            terms["expiration"] = pa.array(days).take(dates.indices)
            terms["strike"] = pc.divide(terms["strike"].cast(pa.float64()), divisor)
            return terms
    if pc.any(pc.match_substring_regex(texts[:1000], _INDIAN)).as_py():
        symbol, kind = pc.extract_regex(texts, _INDIAN).flatten()
        return {"symbol": symbol, "kind": kind, "exercise": pc.if_else(kind.is_valid(), "european", None)}
    return {}
