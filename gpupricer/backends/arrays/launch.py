"""Runs a lane program as it stands, with an array for each value."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.lanes.kernel import Argument, Kernel
from gpupricer.lanes.memory import ArrayRows


@np.errstate(all="ignore")
def launch(kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> None:
    given = [ArrayRows(each[:, None]) if isinstance(each, np.ndarray) else each for each in arguments]
    for start in range(0, len(columns), kernel.most_lanes):
        part = columns[start : start + kernel.most_lanes]
        if isinstance(part, range):
            kernel.program(ArrayRows(sheet[:, part.start : part.stop]), *given)
        else:
            kernel.program(ArrayRows(taken := sheet.take(part, axis=1)), *given)
            sheet[:, part] = taken
