"""Opens a file in whichever format it has, going by its content."""

from collections.abc import Collection

from gpupricer.chains import ChainError
from gpupricer.chains.reading.formats.delimited import as_utf8, read_delimited
from gpupricer.chains.reading.formats.excel import read_excel
from gpupricer.chains.reading.formats.json_records import read_json
from gpupricer.chains.reading.formats.parquet import read_parquet
from gpupricer.chains.reading.formats.sources import Source, files_in_archive, load_bytes
from gpupricer.chains.reading.table import Table

_ZIP = b"PK\x03\x04"


def load_tables(source: Source, mapped: Collection[str], encoding: str | None) -> list[Table]:
    """At least one. `mapped` holds the normalised column names that the user has explained."""
    data = load_bytes(source)
    if not data.startswith(_ZIP) or (members := files_in_archive(data)) is None:
        return _tables_in(data, mapped, encoding)
    tables, refusal = [], ChainError("it is a zip file with nothing in it; fetch it again")
    for name, member in members:
        try:
            tables += [
                table._replace(label=f"{name} {table.label}".strip()) for table in _tables_in(member, mapped, encoding)
            ]
        except ChainError as error:
            refusal = ChainError(f"{name}, in it: {error}")
            if not name.lower().endswith((".md", ".pdf", ".html")) and "readme" not in name.lower():
                raise refusal from None
    if not tables:
        raise refusal
    return tables


def _tables_in(data: bytes, mapped: Collection[str], encoding: str | None) -> list[Table]:
    if data.startswith(b"PAR1"):
        return [read_parquet(data)]
    if data.startswith(_ZIP):
        return read_excel(data, mapped)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ChainError("it is in Excel's old .xls format; save it as .xlsx or CSV")
    data, assumptions = as_utf8(data, encoding)
    opening = b"".join(data[:200].split())
    table = read_json(data, mapped) if opening.startswith((b"{", b"[{", b"[]", b"[[")) else read_delimited(data, mapped)
    return [table._replace(assumptions=assumptions)]
