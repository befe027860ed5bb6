"""Writes a frame to a file, whole or not at all, with its text kept as text."""

import hashlib
import os
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gpupricer.chains import ChainError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r" *[-+]?[\d.,]*([eE][-+]?\d+)?%? *")
_MOST_EXCEL_ROWS = 1_048_575


def check_destination(path: Path, suffixes: tuple[str, ...], inputs: list[Path]) -> None:
    """Refuses a bad destination before any work is done."""
    if not path.name.lower().endswith(suffixes):
        raise ChainError(f"cannot tell the format of {path}; end its name in one of {', '.join(suffixes)}")
    if path.exists() and any(_is_same(path, source) for source in inputs):
        raise ChainError(f"{path} is an input; choose another name for the output")
    if path.is_dir() or not path.parent.is_dir():
        raise ChainError(f"cannot write {path}; give the name of a file in a folder that exists")


def _is_same(path: Path, source: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat())
    except (OSError, ValueError):
        return False


@contextmanager
def atomically(path: Path, *, tidies: bool = True) -> Iterator[Path]:
    """A hidden neighbour to write to, which then takes the place of `path` in one step.

    If it `tidies`, it removes any drafts of that file which a killed run left behind.
    """
    target = path.resolve()
    prefix = f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}."
    draft = target.with_name(f"{prefix}{uuid.uuid4().hex[:12]}.draft{path.suffix}")
    try:
        for left_over in target.parent.glob(f"{prefix}*.draft*") if tidies else ():
            left_over.unlink(missing_ok=True)
        try:
            if target.exists():  # before it holds anything that only the old file's readers should see
                draft.touch(target.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ChainError(f"cannot write {path} ({error.strerror or error}); choose another place") from None


def write_chain(frame: "pd.DataFrame", path: Path) -> None:
    writer = next(writer for suffix, writer in WRITERS.items() if path.name.lower().endswith(suffix))
    with atomically(path) as draft:
        writer(frame, draft)


def write_csv(frame: "pd.DataFrame", target: Path | IO[str], separator: str = ",") -> None:
    safe = frame.rename(columns=not_a_formula)
    for name in safe.columns[[dtype.kind in "OU" for dtype in safe.dtypes]]:
        changed = {text: not_a_formula(text) for text in safe[name].dropna().astype(str).unique()}
        if changed := {text: new for text, new in changed.items() if new != text}:
            safe[name] = safe[name].replace(changed)
    safe.to_csv(target, index=False, sep=separator, lineterminator="\n")


def not_a_formula(text: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would evaluate."""
    is_formula = isinstance(text, str) and _FORMULA.match(text) and not _HARMLESS.fullmatch(text)
    return f"'{text}" if is_formula else text


def _write_excel(frame: "pd.DataFrame", path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > _MOST_EXCEL_ROWS:
        raise ChainError(f"a worksheet holds {_MOST_EXCEL_ROWS:,} rows, not {len(frame):,}; write .parquet or .csv")

    def cell_for(value: object) -> object:
        is_number = isinstance(value, int | float) and abs(value) != float("inf")
        if value is None or is_number or (hasattr(value, "year") and getattr(value, "tzinfo", None) is None):
            return value
        cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        cell.data_type = "s"
        return cell

    with open(path, "wb") as stream:
        book = openpyxl.Workbook(write_only=True)
        page = book.create_sheet("chain")
        page.append(list(map(cell_for, frame.columns)))
        for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
            page.append(list(map(cell_for, row)))
        book.save(stream)


WRITERS: dict[str, Callable[["pd.DataFrame", Path], None]] = {
    ".csv": write_csv,
    ".csv.gz": write_csv,
    ".tsv": lambda frame, path: write_csv(frame, path, "\t"),
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
    ".xlsx": _write_excel,
    ".json": lambda frame, path: frame.to_json(path, orient="records", date_format="iso", double_precision=15),
}
