"""Writes a frame to a file, whole or not at all."""

import gzip
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gpupricer.atomic import atomically
from gpupricer.errors import ChainError

if TYPE_CHECKING:
    import pandas as pd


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


def write_chain(frame: "pd.DataFrame", path: Path) -> None:
    writer = next(writer for suffix, writer in WRITERS.items() if path.name.lower().endswith(suffix))
    with atomically(path) as draft:
        writer(frame, draft)


def _write_delimited(frame: "pd.DataFrame", path: Path, separator: str = ",") -> None:
    from gpupricer.files.writing.delimited import delimited

    with open(path, "wb") as file:
        # The draft's name stays out of it. The level is low, for speed.
        packed = gzip.GzipFile("", "wb", 2, file) if path.suffix.lower() == ".gz" else nullcontext(file)
        with packed as stream:
            stream.writelines(delimited(frame, separator))


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    from gpupricer.files.writing.workbook import write_workbook

    write_workbook({"chain": frame}, path)


# One contract on the command line needs these names, and does without pandas.
WRITERS: dict[str, Callable[["pd.DataFrame", Path], None]] = {
    ".csv": _write_delimited,
    ".csv.gz": _write_delimited,
    ".tsv": partial(_write_delimited, separator="\t"),
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
    ".xlsx": _write_workbook,
    ".json": lambda frame, path: frame.to_json(path, orient="records", date_format="iso", double_precision=15),
}
