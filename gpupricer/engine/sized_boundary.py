"""The boundary method at sizes that the host chooses."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.base import Backend
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels import programs
from gpupricer.kernels.boundary.rules import ROOMS, Sizes, room_for, table_of
from gpupricer.kernels.rows import DETAIL, DISTANCE, OTHER_DETAIL, Layout
from gpupricer.model.contracts import Contracts

_NO_TIERS = np.zeros(1, dtype=np.int8)


class Solved(NamedTuple):
    values: Floats  # in the layout of `Job.blank`
    put_value: Floats  # in units of the put's strike, before any bound is applied
    change: Floats  # of the boundary's depth in the last sweep
    distance: Floats  # of the spot from the boundary, in standard deviations, if Greeks were asked for


def solve(contracts: Contracts, tiers: Ints, sizes: tuple[Sizes, ...], greeks: bool, backend: Backend) -> Solved:
    """Each contract by `sizes[tier]`."""
    sheet = Sheet.of(contracts)
    sheet.rows[DETAIL] = tiers
    cells, order = backend.xp.asarray(sheet.cells), backend.xp.asarray(np.argsort(tiers, kind="stable"))
    arguments = int(greeks), table_of(sizes), _NO_TIERS, *sheet.layout
    backend.launch(programs.boundary_at_size(*room_for(sizes)), cells, order, arguments)
    sheet.cells[DETAIL:] = backend.download(cells[DETAIL:])
    return Solved(
        Request(False, greeks).answers(sheet), sheet.rows[DETAIL], sheet.rows[OTHER_DETAIL], sheet.rows[DISTANCE]
    )


def prepare_rooms(backend: Backend) -> None:
    """Compiles the kernel for each room that sizes may need."""
    for room in ROOMS:
        backend.prepare(programs.boundary_at_size(*room), (0, np.zeros(1), _NO_TIERS, *Layout()), is_in_order=False)
