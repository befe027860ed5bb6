"""Columns whose cells are lists, such as exercise dates."""

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains.reading.cells.numbers import parse_number


def exercise_times_in_column(column: pd.Series) -> Floats:
    """Cells are lists, or text such as "0.25;0.5". A blank or unreadable one gets a time that a Bermudan refuses."""
    index, cells = factorized(column)
    schedules = [[parse_number(str(entry).replace(",", ".")) for entry in entries_of(cell)] for cell in cells]
    times = np.full((len(cells) + 1, max(map(len, schedules), default=0) + 1), np.nan)
    times[-1] = np.inf
    for row, schedule in zip(times, schedules, strict=False):
        row[: len(schedule)] = [np.inf if time is None else time for time in schedule]
    return times[index]


def entries_of(cell: Array) -> list[Array]:
    if isinstance(cell, str):
        return [entry for entry in cell.split(";") if entry.strip()]
    return list(cell) if np.ndim(cell) else [cell]


def factorized(column: pd.Series) -> tuple[Ints, list[Array]]:
    try:
        index, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists cannot be hashed
        present = column.notna().to_numpy()
        return np.where(present, np.cumsum(present) - 1, -1), list(column[present])
    return index, list(cells)
