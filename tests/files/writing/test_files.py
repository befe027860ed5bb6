"""What is written is what other programs read back."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpupricer as gp
from gpupricer.files.writing.files import write_chain

TEXTS = ["plain", 'a "b", c', "two\nlines", "a\tb", " <&> ", "日本", "-1.5%", None]
FRAME = pd.DataFrame(
    {
        "whole": [100.0, -3, 0, 1e15, 1e22, 5, 6, 7],
        "digits": [0.1 + 0.2, 1e-300, np.nan, np.inf, -np.inf, 1 / 3, 5e-324, 123456789.125],
        "count": range(8),
        "gaps": pd.array([1, None] * 4, "Int64"),
        "flag": [True, False] * 4,
        "day": pd.to_datetime(["2025-03-21", None] * 4),
        "moment": pd.to_datetime(["2025-03-21 00:00", "2025-03-21 09:30"] * 4),
        "zoned": pd.to_datetime(["2025-03-21 09:30"] * 8, utc=True),
        "date": [dt.date(2025, 3, 21), None] * 4,
        "text, quoted": TEXTS,
        "label": pd.Categorical(["a", "b"] * 4),
        "lists": [[0.25, 0.5]] * 8,
        "nothing": [None] * 8,
    }
)


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t"), ("csv.gz", ",")])
def test_text_files_read_as_those_of_pandas_do(tmp_path, suffix, separator):
    frame = pd.concat([FRAME] * 2100).assign(unique=np.random.default_rng(0).random(16_800))  # more than one block
    write_chain(frame, ours := tmp_path / f"ours.{suffix}")
    frame.to_csv(theirs := tmp_path / f"theirs.{suffix}", sep=separator, index=False)
    exactly = dict.fromkeys(("digits", "unique"), lambda text: float(text or "nan"))
    found, expected = (pd.read_csv(path, sep=separator, converters=exactly) for path in (ours, theirs))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@A1", "  =1", "\t1", "\r1", "\u00a0=1"])
def test_no_cell_or_name_is_a_formula(tmp_path, text):
    frame = pd.DataFrame({text: [text], "label": pd.Categorical([text])})
    write_chain(frame, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv", header=None).to_numpy().tolist() == [[f"'{text}", "label"], [f"'{text}"] * 2]
    write_chain(frame, tmp_path / "a.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active for cell in row]
    assert {(cell.value, cell.data_type) for cell in cells} == {(text, "s"), ("label", "s")}


def test_a_workbook_keeps_each_type(tmp_path):
    write_chain(FRAME.assign(control="a\x1bb"), tmp_path / "a.xlsx")
    page = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    found = {name: cells for name, *cells in zip(*page.values, strict=True)}
    assert found["digits"] == [0.1 + 0.2, 1e-300, None, "inf", "-inf", 1 / 3, 5e-324, 123456789.125]
    assert (found["text, quoted"], found["gaps"]) == (TEXTS, [1, None] * 4)
    assert found["flag"][0] is True
    assert found["day"] == found["date"] == [dt.datetime(2025, 3, 21), None] * 4
    assert found["moment"][1] == dt.datetime(2025, 3, 21, 9, 30)
    assert (found["zoned"][0], found["control"][0]) == ("2025-03-21 09:30:00+00:00", "a\ufffdb")


def test_what_a_workbook_cannot_hold_is_refused(tmp_path):
    for frame in (pd.DataFrame({"a": ["x" * 40_000]}), pd.DataFrame({"a": np.zeros(1 << 20)})):
        with pytest.raises(gp.ChainError, match=r"write \.parquet or \.csv"):
            write_chain(frame, tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())
