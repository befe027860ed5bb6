"""Small files that would use up the memory, hang the reader or end the process."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from processes import run_python

import gpupricer as gp

WORKBOOKS = Path(__file__).parent / "workbooks"
LINES = b"put,1,1\n" * (1 << 21)
LONG = "x" * (1 << 20)


def with_member(source, name, change):
    original, saved = zipfile.ZipFile(source), io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in original.namelist():
            archive.writestr(member, change(original.read(member)) if member == name else original.read(member))
    return saved.getvalue()


def large_zip(*others):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in others:
            archive.writestr(name, "")
        archive.writestr("chain.csv", LINES)
        archive.getinfo("chain.csv").file_size = 9 << 30  # it is judged by this, and never unpacked
    return saved.getvalue()


def parquet(notes, **options):
    table = pa.table({"strike": np.ones(len(notes)), "note": notes})
    pq.write_table(table, saved := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return saved.getvalue()


def by_differences():
    table, saved = pa.table({"strike": np.ones(100), "note": [LONG] * 100}), io.BytesIO()
    encoding = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}, "write_statistics": False}
    with pq.ParquetWriter(saved, table.schema, compression="zstd", **encoding) as writer:
        for _ in range(12):
            writer.write_table(table)
    return saved.getvalue()


def bombs():
    repeated = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), [LONG])
    row = b'<row><c t="s"><v>0</v></c></row>'
    book = with_member(
        WORKBOOKS / "percent.xlsx", "xl/sharedStrings.xml", lambda xml: xml.replace(b"My chain", LONG.encode())
    )
    repeats = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    repeats += b'table:number-columns-repeated="16000" office:value-type="float" office:value="1"/></table:table-row>'
    return {
        "gzip": gzip.compress(LINES) * 600,
        "zip": large_zip(),
        "workbook": large_zip("[Content_Types].xml"),
        "a workbook's shared string": with_member(
            io.BytesIO(book),
            "xl/worksheets/sheet1.xml",
            lambda xml: xml.replace(b"</sheetData>", row * 20_000 + b"</sheetData>"),
        ),
        "ods": with_member(
            WORKBOOKS / "percent.ods",
            "content.xml",
            lambda xml: xml.replace(b"</table:table>", repeats + b"</table:table>"),
        ),
        "parquet": parquet(repeated, dictionary_pagesize_limit=1 << 22),
        "parquet, in lists": parquet(
            pa.ListArray.from_arrays([0, 20_000], repeated), dictionary_pagesize_limit=1 << 22
        ),
        "parquet, by differences": by_differences(),
        "json, a value for all": json.dumps({"symbol": LONG, "data": [{"strike": 1}] * 20_000}).encode(),
        "json, a name for each": json.dumps([{"strike": 1, str(-name): 1} for name in range(30_000)]).encode(),
        "csv, wide and blank": b"kind,strike" + b"," * 50_000 + b"\n" * 50_000,
    }


def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    for name, content in (files := bombs()).items():
        (tmp_path / name).write_bytes(content)
    program = f"""
import pathlib, resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
for path in pathlib.Path({str(tmp_path)!r}).iterdir():
    try:
        gp.read_chain(path)
    except gp.ChainError as error:
        if "the most that is read whole" in str(error):
            print(path.name)
"""
    assert set(run_python(program).splitlines()) == set(files)


def test_text_that_parquet_keeps_without_a_dictionary():
    notes = [f"note {number}" for number in range(1000)]
    for encoding in ("PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"):
        content = parquet(notes, use_dictionary=False, column_encoding={"note": encoding})
        assert gp.read_chain(io.BytesIO(content)).note.tolist() == notes


def test_an_old_workbook_whose_sectors_form_a_loop():
    content = bytearray((WORKBOOKS / "percent.xls").read_bytes())
    links = 512 * (1 + int.from_bytes(content[60:64], "little"))  # the header says where their table is
    content[links : links + 4] = bytes(4)
    with pytest.raises(gp.ChainError, match="loop"):
        gp.read_chain(io.BytesIO(content))


def test_parquet_with_damaged_statistics():
    """Asking Arrow for this file's column metadata ends the process. Older versions skip them, and read the rows."""
    try:
        outcome = gp.read_chain(WORKBOOKS.with_name("damaged") / "column_metadata.parquet").strike.tolist()
    except gp.ChainError as error:
        outcome = "refused" if "damaged Parquet" in str(error) else error
    assert outcome in ("refused", [100, 100])


def test_parquet_with_damaged_text():
    pq.write_table(pa.table({"contract": ["X250417C00100000"]}), saved := io.BytesIO(), compression="none")
    with pytest.raises(gp.ChainError, match="damaged Parquet"):
        gp.read_chain(io.BytesIO(saved.getvalue().replace(b"X25", b"\xff25")))
