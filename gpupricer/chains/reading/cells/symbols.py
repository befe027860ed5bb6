"""The terms that a contract's symbol spells."""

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
}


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
    return {}
