"""Opens a file in whichever format it has, going by its content."""

from collections.abc import Collection

from gpupricer.chains import ChainError
from gpupricer.chains.reading.formats.delimited import as_utf8, read_delimited
from gpupricer.chains.reading.formats.excel import read_excel
from gpupricer.chains.reading.formats.json_records import read_json
from gpupricer.chains.reading.formats.parquet import read_parquet
from gpupricer.chains.reading.formats.sources import Source, load_bytes
from gpupricer.chains.reading.table import Table


def load_table(source: Source, mapped: Collection[str], encoding: str | None) -> Table:
    """`mapped` holds the normalised column names that the user has explained."""
    data = load_bytes(source)
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        return read_excel(data, mapped)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ChainError("it is in Excel's old .xls format; save it as .xlsx or CSV")
    data, assumptions = as_utf8(data, encoding)
    opening = b"".join(data[:200].split())
    table = read_json(data) if opening.startswith((b"{", b"[{", b"[]")) else read_delimited(data, mapped)
    return table._replace(assumptions=assumptions)
