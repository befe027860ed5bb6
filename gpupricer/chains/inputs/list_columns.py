"""Columns whose cells are lists, such as exercise dates."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.model.terms import CurveLike
from gpupricer.text.numbers import parse_number

_PRINTED_DATE = re.compile(r"datetime\.date(?:time)?\((\d+), (\d+), (\d+)(?:, (\d+), (\d+))?[^)]*\)")
_WRAPPER = re.compile(r"\b(?:array|list|Timestamp|np\.(?:float|int|datetime)\d+)\(|dtype=\w+")
_ENTRY = re.compile(r"'([^']*)'|([^\s,:()\[\]{}]+)")


def exercise_times_in_column(column: pd.Series) -> Floats:
    """Cells are lists, or text such as "0.25;0.5". A blank or unreadable one gets a time that a Bermudan refuses."""
    index, cells = factorized(column)
    schedules = [[parse_number(str(entry).replace(",", ".")) for entry in entries_of(cell)] for cell in cells]
    times = np.full((len(cells) + 1, max(map(len, schedules), default=0) + 1), np.nan)
    times[-1] = np.inf
    for row, schedule in zip(times, schedules, strict=False):
        row[: len(schedule)] = [np.inf if time is None else time for time in schedule]
    return times[index]


def curve_in(cell: Array) -> CurveLike | float:
    """A cell may be a mapping, pairs, text such as "3m:4%;2:0.035", or a number. What is none of those is NaN."""
    try:
        if isinstance(cell, str) and ":" in cell:
            return dict(entry.rsplit(":", 1) for entry in entries_of(cell))
        return dict(cell) if isinstance(cell, Mapping) or np.ndim(cell) else float(parse_number(str(cell)))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def entries_of(cell: Array) -> list[Array]:
    if is_printed_list(cell):
        return printed_entries(cell)
    if isinstance(cell, str):
        return [entry for entry in cell.split(";") if entry.strip()]
    return list(cell) if np.ndim(cell) else [cell]


def is_printed_list(cell: object) -> bool:
    """Dask turns a column of lists into text, unless it is told not to."""
    return isinstance(cell, str) and cell.lstrip().startswith(("[", "(", "{"))


def printed_entries(text: str) -> list[str]:
    """In order, however they were nested. Whatever else the text has becomes an entry that cannot be read."""
    text = _PRINTED_DATE.sub(lambda date: "'{}-{:0>2}-{:0>2} {:0>2}:{:0>2}'".format(*date.groups("0")), text)
    return [quoted or bare for quoted, bare in _ENTRY.findall(_WRAPPER.sub("(", text))]


def factorized(column: pd.Series) -> tuple[Ints, list[Array]]:
    try:
        index, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists cannot be hashed
        present = column.notna().to_numpy()
        return np.where(present, np.cumsum(present) - 1, -1), list(column[present])
    return index, list(cells)
