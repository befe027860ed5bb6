"""The periods of a market that changes in time, in the order in which a grid's march meets them."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.market import flattened, flows_before, moves_at, moves_by
from gpupricer.kernels.terms.times import event_at, neighbouring_time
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
    contract, rows = as_lanes(contracts), []
    later, nothing = contracts.expiry, np.zeros(contracts.size)
    while (later > 0).any():
        event, moves, earlier = (
            event_at(contract, later),
            moves_at(contract, later),
            neighbouring_time(contract, later, -1),
        )
        is_date = event.is_exercise_date & (later > 0) & (later < contracts.expiry)
        rows.append((later, later, moves.variance, moves.variance, nothing, nothing, is_date))
        variance = flows_before(contract, later).variance.slope * (later - earlier)
        rows.append(
            (later, earlier, nothing, np.maximum(variance, 0), -np.expm1(moves.log_kept), event.dividend, nothing)
        )
        later = earlier
    later, earlier, event_variance, variance, fraction, dividend, is_date = np.swapaxes(rows, 0, 1)
    clock = np.cumsum(later - earlier + variance / variance.sum(axis=0) * contracts.expiry, axis=0) / 2
    return Periods(later, earlier, event_variance, clock, fraction, dividend, is_date > 0)


def wobble_of(contracts: Contracts) -> Floats:
    """How far the logarithm of the forward strays from that of the flattened contract."""
    contract = as_lanes(contracts)
    carry, wobble = flattened(contract).carry, np.zeros(contracts.size)
    for time in periods_of(contracts).later[::2]:
        before = flows_before(contract, time).growth(time) + moves_by(contract, time).log_kept - carry * time
        wobble = np.maximum(wobble, np.abs(before) - moves_at(contract, time).log_kept)
    return wobble
