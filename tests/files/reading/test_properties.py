"""What holds for any file: a chain reads back as it was written, and any bytes give a frame or our own error."""

import gzip
import io
import json
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupricer as gp
from gpupricer.files.writing.files import WRITERS, write_chain

SAMPLES = sorted(path for path in Path(__file__).parent.glob("*/*") if path.suffix not in (".md", ".pyc"))
pytestmark = pytest.mark.filterwarnings("ignore:the chain may be misread")


def seeded(examples):
    return settings(derandomize=True, deadline=None, database=None, max_examples=examples)


def by_our_writer(suffix):
    def write(frame):
        with tempfile.TemporaryDirectory() as folder:
            write_chain(frame, path := Path(folder) / f"chain{suffix}")
            return path.read_bytes()

    return write


def by_pandas(engine):
    def write(frame):
        frame.to_excel(saved := io.BytesIO(), engine=engine, index=False, startrow=1)
        return saved.getvalue()

    return write


def as_old_excel(frame):
    book, saved = xlwt.Workbook(), io.BytesIO()
    page, date = book.add_sheet("chain"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for line, row in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for place, cell in enumerate(row):
            if not pd.isna(cell):
                page.write(line, place, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(saved)
    return saved.getvalue()


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def as_json(**options):
    return lambda frame: frame.to_json(date_format="iso", **options).encode()


FORMS = {suffix: by_our_writer(suffix) for suffix in WRITERS} | {
    "openpyxl": by_pandas("openpyxl"),
    "ods": by_pandas("odf"),
    "xls": as_old_excel,
    "zip": lambda frame: zipped({"a/chain.csv.gz": gzip.compress(frame.to_csv(index=False).encode())}),
    "continental": lambda frame: frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y").encode(
        "utf-16"
    ),
    "json lines": as_json(orient="records", lines=True),
    **{f"json {orient}": as_json(orient=orient) for orient in ("columns", "split", "table", "index")},
}
cents = st.integers(1, 10**7).map(lambda count: count / 100)
contracts = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["call", "put"]),
        "strike": cents,
        "volatility": st.integers(1, 150).map(lambda points: points / 100),
        "expiration": st.integers(0, 3000).map(lambda days: pd.Timestamp("2020-01-01") + pd.Timedelta(days=days)),
        "bid": cents | st.just(float("nan")),
        "ask": cents,
        "note": st.text("ab é日,;|\"'<&\n", max_size=8).map("x{}x".format),
    }
)


@pytest.mark.parametrize("form", FORMS)
@seeded(20)
@given(rows=st.lists(contracts, min_size=1, max_size=6))
def test_a_chain_reads_back_the_same(form, rows):
    frame = pd.DataFrame(rows)
    decimal = "," if form == "continental" else None
    found = gp.read_chain(io.BytesIO(FORMS[form](frame)), decimal=decimal)
    pd.testing.assert_frame_equal(found[frame.columns], frame, check_dtype=False, rtol=1e-12)


PIECES = [b",", b'"', b"\n", b";", b"9" * 30, b"-", b"%", b"\r", b"[]", b"{}", b"null", b"\xff\xff\xff\x7f", b"\0"]


@st.composite
def mutated(draw, content):
    """In a zip file a member is changed, since its checksum would catch a change from outside."""
    if content.startswith(b"PK") and draw(st.integers(0, 3)):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = {name: archive.read(name) for name in archive.namelist()}
        name = draw(st.sampled_from(sorted(members, key=lambda name: "sheet" not in name and "content" not in name)))
        return zipped(members | {name: draw(mutated(members[name]))})
    content = bytearray(content)
    for _ in range(draw(st.integers(0, 5))):
        start, piece = draw(st.integers(0, len(content))), draw(st.binary(max_size=3) | st.sampled_from(PIECES))
        content[start : start + draw(st.sampled_from([len(piece), len(piece), 0, 1, 10, 1000]))] = piece
    return bytes(content)


def originals():
    frame = gp.read_chain(Path(__file__).parent / "layouts" / "cboe.csv")
    return [path.read_bytes() for path in SAMPLES] + [write(frame) for write in FORMS.values()]


json_documents = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["call", "X250417C00100000", "2025-04-17", "strike"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["strike", "kind", "bid", "calls", "100", "symbol", "expiry", "x"]), inner)
    ),
).map(lambda document: json.dumps(document).encode())
any_bytes = st.deferred(lambda: st.sampled_from(originals()).flatmap(mutated))


@pytest.mark.parametrize(
    ("contents", "examples"),
    [(any_bytes, 600), (json_documents, 150), (st.binary(), 50)],
    ids=["files", "json", "noise"],
)
def test_any_bytes_give_a_frame_or_our_own_error(contents, examples):
    @seeded(examples)
    @given(content=contents)
    def check(content):
        try:
            outcome = len(gp.read_chain(io.BytesIO(content)))
        except gp.ChainError as error:
            outcome = len(str(error))
        assert outcome > 0

    check()
