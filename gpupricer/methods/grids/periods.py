"""The periods of terms that change in time, in the order in which a grid's march meets them."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.times import neighbouring_time, scheduled_at
from gpupricer.kernels.terms.varying import coefficients_before, flattened, jumps_at, jumps_by
from gpupricer.model.contracts import Contracts


class Periods(NamedTuple):
    """Each field has the shape (periods, contracts). An event is a period that has variance but takes no time."""

    later: Floats
    earlier: Floats
    event_variance: Floats
    clock: Floats  # since expiry, at the earlier end. It runs half by the time and half by the variance.
    # What happens at the later end. At one time, a dividend comes before an event, and that before an exercise date.
    fraction: Floats
    dividend: Floats
    is_exercise_date: Mask


def periods_of(contracts: Contracts) -> Periods:
    """Two for each date: one for any event then, and one for the time back to the date before."""
    contract, rows = as_lanes(contracts), []
    later, nothing = contracts.expiry, np.zeros(contracts.size)
    while (later > 0).any():
        _, dividend, is_exercise_date = map(np.asarray, scheduled_at(contract, later))
        event_variance, log_kept = map(np.asarray, jumps_at(contract, later))
        earlier = np.asarray(neighbouring_time(contract, later, -1))
        is_date = is_exercise_date & (later > 0) & (later < contracts.expiry)
        rows.append([later, later, event_variance, event_variance, nothing, nothing, is_date])
        variance = np.asarray(coefficients_before(contract, later).variance.slope) * (later - earlier)
        rows.append([later, earlier, nothing, np.maximum(variance, 0), -np.expm1(log_kept), dividend, nothing])
        later = earlier
    later, earlier, event_variance, variance, fraction, dividend, is_date = np.swapaxes(rows, 0, 1)
    clock = np.cumsum(later - earlier + variance / variance.sum(axis=0) * contracts.expiry, axis=0) / 2
    return Periods(later, earlier, event_variance, clock, fraction, dividend, is_date > 0)


def excursion_of(contracts: Contracts) -> Floats:
    """How far the logarithm of the forward strays from that of the flattened contract."""
    contract = as_lanes(contracts)
    carry, excursion = flattened(contract).carry, np.zeros(contracts.size)
    for time in periods_of(contracts).later[::2]:
        before = coefficients_before(contract, time).growth(time) + jumps_by(contract, time).log_kept - carry * time
        excursion = np.maximum(excursion, np.abs(before) - jumps_at(contract, time).log_kept)
    return excursion
