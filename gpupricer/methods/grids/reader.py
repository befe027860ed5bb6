"""Marches a grid and reads it at the spot."""

from collections import deque
from collections.abc import Callable

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.kernels.terms.varying import flat_batch
from gpupricer.methods.grids.periods import periods_of
from gpupricer.methods.grids.planning import Discretisation, grid_plan
from gpupricer.methods.grids.readout import Reading, read_window
from gpupricer.methods.grids.varying_march import march_by_steps
from gpupricer.model.contracts import Contracts


def grid_reader(
    unbumped: Contracts, discretisation: Discretisation, backend: Backend
) -> Callable[[Contracts], Reading]:
    """A function that plans, marches and reads at the spot."""
    xp, axis = backend.xp, discretisation.axis
    window = axis.window(flat_batch(unbumped).spot)
    periods = None if unbumped.varying is None else periods_of(unbumped)
    spots = axis.spots_at(axis.positions(np, window), np)
    nearby = xp.asarray(window)

    def read(contracts: Contracts) -> Reading:
        if periods is None:
            values, iterations = backend.march_grid(grid_plan(contracts, discretisation, xp))
        else:
            values, iterations = deque(march_by_steps(contracts, discretisation, periods, backend), maxlen=1)[0].marched
        rows = backend.download(xp.vstack([xp.take_along_axis(values, nearby, axis=0), iterations]))
        reading = read_window(flat_batch(contracts), spots, np.where(np.isnan(rows[-1]), np.nan, rows[:-1]))
        return reading._replace(stalled=0 * rows[-1])

    return read
