"""A grid that estimates its own error: TR-BDF2, refined and extrapolated until it meets the tolerance.

TR-BDF2 is the implicit scheme of Bank and others (1985), which is of second order and damps the kinks that make
Crank–Nicolson ring. It runs on three nested grids. Richardson's extrapolation from the last two gives the price, and
all three give an estimate of its error.
"""

from functools import partial

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import ThetaScheme
from gpupricer.engine.job import Job, in_groups
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import jumps_at
from gpupricer.methods.grids.axis import Axis, spot_centred_axis, with_strikes_on_nodes
from gpupricer.methods.grids.exercise_region import is_one_sided
from gpupricer.methods.grids.planning import Discretisation
from gpupricer.methods.grids.reader import grid_reader
from gpupricer.methods.grids.readout import Reading, by_bumping, finish
from gpupricer.methods.grids.time_steps import dates_of, grid_legs, steps_needed
from gpupricer.model.contracts import Contracts, in_error_units
from gpupricer.model.payoffs import HAS_JUMP, Kind
from gpupricer.status import Status

# These two θ-steps multiply each mode by TR-BDF2's factor, so together they are second order and L-stable.
_GAMMA = 1 - 0.5**0.5
_STAGES = ((1 - _GAMMA, _GAMMA / (1 - _GAMMA)), (_GAMMA, 1.0))
_CELLS_PER_STEP = 4
_MOST_CELLS = 15_000
_MOST_NODE_STEPS = 1 << 27  # in one march of one contract: about half a second
# Of the usual bumps. These grids are fine enough for ones so short that they do not change when to exercise.
_BUMP = 1e-3
_ALIASING = 0.02  # times the spacing² over the total volatility, for a fresh kink; for a jump, one spacing less
_GREEK_TOLERANCE, _MOST_CELLS_FOR_GREEKS = 6e-4, 3_900


def value(contracts: Contracts, job: Job) -> Floats:
    scaled = in_error_units(contracts)
    # Three grids are needed anyway, so the first is as fine as makes the third usually enough.
    # With one cell short of a power of two, the nodes of each doubling fill a warp and do not overflow it.
    cells = 2 ** np.clip(np.rint(6 + np.log10(1e-5 / scaled.tolerance) * 0.8), 5, 7) - 1
    keys = np.array([scaled.is_vanilla, is_one_sided(scaled), cells], dtype=np.intp)
    *rows, estimate = in_groups(scaled, keys, partial(_refine, job=job))
    missed = ~(estimate <= contracts.tolerance)
    template = (
        "the finest grid leaves an estimated error of {estimate:.1e}, above the tolerance of {tolerance:.1e}; "
        "give a larger tolerance, or name a method"
    )
    job.refuse(contracts, missed, Status.NOT_CONVERGED, template, estimate=estimate, tolerance=contracts.tolerance)
    return np.where(missed, np.nan, finish(contracts, Reading(*rows), job, "name a method"))


def _refine(contracts: Contracts, is_vanilla: int, one_sided: int, cells: int, job: Job) -> Floats:
    """The rows of a `Reading`, and the estimated error."""
    scheme = ThetaScheme(_STAGES, "brennan-schwartz" if one_sided else "penalty", is_named=False)
    axis = spot_centred_axis(contracts, cells, _deviations(contracts))
    spacing = np.abs(axis.spacing[0])
    node_steps = cells * _time_steps(contracts, axis)  # on the coarsest grid

    def read(which: Ints, refinement: int, with_bumps: bool = False) -> Floats:
        task = partial(_read, cells=cells, refinement=refinement, scheme=scheme, with_bumps=with_bumps)
        work = int(node_steps[which].max()) * refinement**2 * len(_STAGES) * (4 if with_bumps else 1)
        nodes = cells * refinement + 1
        run = job.backend.in_chunks if nodes <= job.backend.most_fused_nodes else job.backend.on_host
        return run(task, contracts.take(which), nodes, work)

    result = np.full((len(Reading._fields) + 1, contracts.size), np.inf)
    readings, estimates = Reading(*result[:-1]), result[-1]
    refinement = 4
    # Lanes wait for the slowest in their pack, so neighbours should have about as many steps.
    order = np.argsort(node_steps, kind="stable")
    if not len(active := order[node_steps[order] * refinement**2 <= _MOST_NODE_STEPS]):
        return result
    coarse, middle = read(active, 1), read(active, 2)
    while len(active):
        left, finest = contracts.take(active), cells * refinement
        fine = read(active, refinement)
        levels = [Reading(*rows) for rows in (coarse, middle, fine)]
        estimate = _estimate(left, spacing[active] / refinement, *levels)
        is_last = (finest >= _MOST_CELLS) | (node_steps[active] * (2 * refinement) ** 2 > _MOST_NODE_STEPS)
        is_last |= ~(estimate < left.tolerance * 8 * (_MOST_CELLS / finest) ** 2)  # hopeless even at second order

        # The price is the first that is good enough, so that asking for Greeks does not change it.
        lacks_price = ~(estimates[active] <= left.tolerance)
        readings.price[active[lacks_price]] = (fine[0] + (fine[0] - middle[0]) / 3)[lacks_price]
        estimates[active[lacks_price]] = estimate[lacks_price]
        is_priced = estimates[active] <= left.tolerance
        is_done = is_last | is_priced
        if job.greeks and finest < _MOST_CELLS_FOR_GREEKS:
            is_done = is_last | (is_priced & _greeks_have_settled(left, *levels[1:]))
        result[1:-1, active[is_done]] = fine[1:, is_done]
        if job.greeks and len(wanted := active[is_done & is_priced]):
            readings.vega[wanted], readings.rho[wanted] = read(wanted, refinement, with_bumps=True)

        active, coarse, middle = active[~is_done], middle[:, ~is_done], fine[:, ~is_done]
        refinement *= 2
    return result


def _estimate(contracts: Contracts, spacing: Floats, coarse: Reading, middle: Reading, fine: Reading) -> Floats:
    """A bound, in practice, on the error of the price extrapolated from the last two grids.

    The gap between two extrapolations is not enough, because they can agree by accident. So this adds a part of what
    they remove; the roughness, which shows a kink or an exercise boundary by the spot; and two errors that do not
    fall smoothly with the spacing. The shares are empirical, and benchmarks/fresh_draws.py checks them.
    """
    first, second = middle.price - coarse.price, fine.price - middle.price
    smooth = np.abs(4 * second - first) / 3 + (np.abs(second) + fine.roughness) / 4
    nearness = np.minimum(20 * np.abs(fine.price) / contracts.total_volatility, 1)  # errors vanish with the price
    return np.asarray(smooth + nearness * (_boundary_noise(contracts, spacing) + _aliasing(contracts, spacing)))


def _boundary_noise(contracts: Contracts, spacing: Floats) -> Floats:
    """From the exercise boundary jumping between nodes. It averages out unless the boundary stands still."""
    _, _, rate, dividend_yield = as_puts(contracts)
    earning = (np.maximum(rate, 0) - np.minimum(dividend_yield, 0)) * contracts.is_american * contracts.is_vanilla
    # Gamma jumps by 2·earning/σ² at the boundary.
    stillness = np.minimum(earning * contracts.expiry / contracts.total_volatility, 1)
    cells = spacing / contracts.total_volatility
    return np.asarray(earning * cells**2 * contracts.expiry * (0.04 + 0.25 * stillness))


def _aliasing(contracts: Contracts, spacing: Floats) -> Floats:
    """From interpolating across a dividend, where a kink from just after it is still narrower than a cell.

    That error depends on where the kink lies in its cell, so it has any sign on each grid.
    """
    expiry, age = contracts.expiry, np.full(contracts.size, np.inf)  # of the youngest kink that any dividend meets
    next_dividend = expiry
    for time, amount in zip(contracts.dividend_times.T[::-1], contracts.dividend_amounts.T[::-1], strict=True):
        waits = contracts.exercise_times - time[:, None]
        to_exercise_date = np.min(waits, axis=1, where=waits >= 0, initial=np.inf)
        to_kink = np.minimum(np.where(contracts.is_american, next_dividend, expiry) - time, to_exercise_date)
        age = np.where((amount > 0) & (time < expiry), np.minimum(age, to_kink), age)
        next_dividend = np.where(amount > 0, time, next_dividend)
    cells = spacing / contracts.total_volatility
    sharpness = np.exp(-age / expiry / cells**2)
    return np.asarray(_ALIASING * sharpness * cells * np.where(HAS_JUMP[contracts.kind], 1.0, spacing))


def _greeks_have_settled(contracts: Contracts, middle: Reading, fine: Reading) -> Mask:
    changes = np.abs(
        [fine.delta - middle.delta, (fine.gamma - middle.gamma) * contracts.spot * contracts.total_volatility]
    )
    scale = np.maximum(1, np.abs([fine.delta, fine.gamma * contracts.spot * contracts.total_volatility]))
    return np.asarray((changes / 3 <= _GREEK_TOLERANCE * scale).all(axis=0))


def _deviations(contracts: Contracts) -> Floats:
    """Far enough that the chance of reaching an edge, times the error there, is well below the tolerance.

    That error is larger beside a jump, and grows with the variance and with a negative rate or yield.
    """
    growth = np.maximum(-np.minimum(contracts.rate, contracts.dividend_yield), 0) * contracts.expiry
    weight = np.where(contracts.is_vanilla, 0.3, 2) + np.minimum(contracts.total_volatility**2, 20)
    return np.asarray(np.sqrt(2 * (np.log(weight / np.minimum(contracts.tolerance, 1e-5)) + growth)))


def _time_steps(contracts: Contracts, axis: Axis) -> Floats:
    """On the coarsest grid. Each period gets a few, and no step may drift by more than about a cell."""
    periods = 1 + (contracts.dividend_amounts > 0).sum(axis=1) + (contracts.exercise_times > 0).sum(axis=1)
    if contracts.varying is not None:
        periods = (np.diff(dates_of(contracts).time_to_expiry, prepend=0.0) > 0).sum(axis=1)
    speed = np.maximum(
        np.abs(contracts.carry / axis.spacing[0]), np.maximum(np.abs(contracts.rate), np.abs(contracts.dividend_yield))
    )
    usual = np.maximum(np.ceil(axis.steps / _CELLS_PER_STEP * periods**0.3), 2 * periods)
    return np.asarray(np.maximum(usual, steps_needed(contracts, 1.5 / speed, graded=True)))


def _without_last_drop(contracts: Contracts) -> tuple[Contracts, Floats]:
    """Takes a dividend at expiry out of the schedule, so that the payoff can take it exactly, and not by interpolation.

    An American call is exercised before it. Other payoffs with early exercise need their strikes on nodes, so keep it.
    """
    is_last = (contracts.dividend_times == contracts.expiry[:, None]) & contracts.has_drops[:, None]
    if contracts.varying is not None:  # an event at expiry comes after the drop
        is_last &= np.asarray(jumps_at(as_lanes(contracts), contracts.expiry).variance)[:, None] == 0
    is_last &= (contracts.is_vanilla | ~(contracts.is_american | contracts.has_exercise_dates))[:, None]
    drop = (contracts.dividend_amounts * is_last).sum(axis=1) * ~(contracts.is_american & (contracts.kind == Kind.CALL))
    return contracts._replace(dividend_amounts=contracts.dividend_amounts * ~is_last), drop


def _read(
    contracts: Contracts, backend: Backend, cells: int, refinement: int, scheme: ThetaScheme, with_bumps: bool
) -> Floats:
    axis = spot_centred_axis(contracts, cells, _deviations(contracts))
    steps, (contracts, drop) = _time_steps(contracts, axis), _without_last_drop(contracts)
    legs = grid_legs(contracts, steps, graded=True, smoothing_steps=0, refinement=refinement)
    if not contracts.is_vanilla[0]:
        axis = with_strikes_on_nodes(
            axis, contracts._replace(strike=contracts.strike + drop, upper_strike=contracts.upper_strike + drop)
        )
    read = grid_reader(contracts, Discretisation(axis.refined(refinement), "monotone", legs, scheme, drop), backend)
    return (
        by_bumping(contracts, None, lambda bumped: read(bumped).price, _BUMP)
        if with_bumps
        else np.array(read(contracts))
    )
