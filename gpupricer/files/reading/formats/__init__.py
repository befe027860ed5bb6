"""Opens a file in whichever format it has, going by its content."""

import re
from collections.abc import Collection

from gpupricer.errors import ChainError
from gpupricer.files.reading.formats.delimited import read_delimited
from gpupricer.files.reading.formats.encodings import as_utf8
from gpupricer.files.reading.formats.json_records import read_json
from gpupricer.files.reading.formats.parquet import read_parquet
from gpupricer.files.reading.formats.sources import ZIP, Source, files_in, load_bytes, opened_zip
from gpupricer.files.reading.formats.workbooks import read_workbook, sheets_in
from gpupricer.files.reading.limits import Allowance
from gpupricer.files.reading.table import NoChain, Table, with_passed_over

_DOCUMENT = re.compile(r"(?i)\.(md|pdf|html?|docx?|rtf|png|jpe?g)$")


def load_tables(source: Source, mapped: Collection[str], encoding: str | None) -> list[Table]:
    """At least one. `mapped` holds the normalised column names that the user has explained."""
    data = load_bytes(source)
    if not data.startswith(ZIP) or sheets_in(data):
        return _tables_in(data, mapped, encoding)
    tables, others, allowance = [], [], Allowance()
    refusal = ChainError("it is a zip file with nothing in it; fetch it again")
    for name, member in files_in(opened_zip(data)):
        try:
            found = _tables_in(member, mapped, encoding)
        except ChainError as error:
            refusal = ChainError(f"{name}, in it: {error}")
            if not isinstance(error, NoChain) and not _DOCUMENT.search(name):
                raise refusal from None
            others.append(name)
            continue
        allowance.spend(size=sum(column.nbytes for table in found for column in table.columns))
        tables += [table._replace(label=f"{name} {table.label}".strip()) for table in found]
    if not tables:
        raise refusal
    return with_passed_over(tables, others)


def is_json(text: bytes) -> bool:
    return b"".join(text[:200].split()).startswith((b"{", b"[{", b"[]", b"[["))


def _tables_in(data: bytes, mapped: Collection[str], encoding: str | None) -> list[Table]:
    if data.startswith(b"PAR1"):
        return [read_parquet(data)]
    if sheets := sheets_in(data):
        return read_workbook(sheets, mapped)
    if data.startswith(ZIP):
        raise ChainError("it is a zip file within another; unpack the outer one")
    data, assumptions = as_utf8(data, encoding)
    table = read_json(data, mapped) if is_json(data) else read_delimited(data, mapped)
    return [table._replace(assumptions=(*assumptions, *table.assumptions))]
