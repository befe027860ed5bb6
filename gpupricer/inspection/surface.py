"""The entry point for a contract's value over spot and time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Unpack

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.backends import choose_backend
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import legs_between
from gpupricer.engine.job import Job
from gpupricer.inspection.one_contract import ROUNDING, is_exercised, one_contract
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.times import scheduled_at
from gpupricer.kernels.terms.varying import jumps_at
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method
from gpupricer.methods.grids.grid_method import GridMethod
from gpupricer.methods.grids.periods import periods_of
from gpupricer.methods.grids.planning import Discretisation, grid_plan
from gpupricer.methods.grids.theta_method import ThetaMethod
from gpupricer.methods.grids.time_steps import duration
from gpupricer.methods.grids.varying_march import march_by_steps
from gpupricer.model.contracts import Contracts, error_unit, in_error_units
from gpupricer.model.payoffs import PAYS_MOST_BELOW, payoff_of
from gpupricer.model.terms import TermKeywords
from gpupricer.status import Failures

_MOST_SLICES = 200


@dataclass(frozen=True, eq=False)
class Surface:
    """One contract's value over spot and time. At a dividend's date it is the value just before the drop.

    Attributes:
        spots: the grid's nodes, ascending.
        times: years from today, ascending, at up to about 200 of the grid's steps.
        values, exercised: shape (times, spots). `exercised` says where the holder takes the payoff.
        exercise_boundary: for each time, the lowest exercised spot, or the highest for a payoff like a put's.
            It is NaN where no spot is exercised.
        iterations: the solves, sweeps or stages that the whole march took.
    """

    spots: Floats
    times: Floats
    values: Floats
    exercised: Mask
    exercise_boundary: Floats
    iterations: int


def surface(
    *, method: Method | str = "crank-nicolson", backend: str = "auto", **terms: Unpack[TermKeywords]
) -> Surface:
    """Marches one contract on a grid and keeps what it passes. It takes the terms of `price`, and any grid method."""
    chosen = choose_method(method)
    if not isinstance(chosen, GridMethod):
        raise ValueError(f"method {chosen._name!r} has no grid; use 'crank-nicolson', 'implicit', 'explicit' or 'serk'")
    job = Job(choose_backend(backend, 1), Failures())
    with np.errstate(all="ignore"):
        contract = one_contract(terms)
        if contract.varying and not (isinstance(chosen, ThetaMethod) and contract.has_drops == contract.has_dividends):
            raise ValueError(
                "a surface follows a market that changes in time only by 'crank-nicolson' or 'implicit', and without "
                "escrowed dividends; use one of those, or price"
            )
        _, keys = chosen._admit(contract, job)
        job.failures.raise_first(())
        scaled = in_error_units(contract)
        discretisation = chosen._discretisation(contract, int(keys[0]))
        spots = discretisation.axis.spots_at(discretisation.axis.positions(np), np)[:, 0]
        paid = payoff_of(scaled).widened(ROUNDING).at(spots)
        times, values, iterations = (_varying if contract.varying else _flat)(scaled, discretisation, job.backend)
    if not np.isfinite(iterations + values.sum()):
        raise ValueError("the march did not converge; use more time_steps, or another solver")

    values, lanes = np.maximum(values, 0.0), as_lanes(contract)
    has_moved = contract.varying is not None and np.asarray(jumps_at(lanes, contract.expiry)).any()
    if not (has_moved or np.asarray(scheduled_at(lanes, contract.expiry).dividend).any()):
        values[0] = paid  # the march starts from its cell averages
    is_date = np.isclose(times[:, None], [*contract.exercise_times[0], *contract.expiry], rtol=1e-9, atol=0)
    may_exercise = (contract.is_american & (times >= np.asarray(lanes.first_exercise) * (1 - 1e-9))) | is_date.any(
        axis=1
    )
    exercised = may_exercise[:, None] & is_exercised(values, paid)

    # A march runs back in time, and down in spot for a put.
    order = np.argsort(spots)
    spots = spots[order] * np.maximum(contract.spot, contract.strike)
    exercised = exercised[::-1, order]
    edge = np.fmax if PAYS_MOST_BELOW[contract.kind[0]] else np.fmin
    return Surface(
        spots=spots,
        times=times[::-1],
        values=values[::-1, order] * error_unit(contract),
        exercised=exercised,
        exercise_boundary=edge.reduce(np.where(exercised, spots, np.nan), axis=1),
        iterations=int(iterations),
    )


def _flat(contract: Contracts, discretisation: Discretisation, backend: Backend) -> tuple[Floats, Floats, float]:
    """Some times from the expiry back to today, the values then, and the iterations in all."""
    plan, legs = grid_plan(contract, discretisation, backend.xp), discretisation.legs
    dated = legs[(legs["dividend"] > 0) | (legs["exercisable"] > 0)]
    stops = np.union1d(np.linspace(0, legs["end"].max(), _MOST_SLICES + 1).round(), dated["end"]).astype(int)
    rows, iterations, values = [], 0.0, plan.values
    for start, stop in pairwise([-1, *stops]):
        values, count = backend.march_grid(plan._replace(values=values, legs=legs_between(legs, start, stop)))
        rows.append(backend.download(values)[:, 0].copy())
        iterations += backend.download(count)[0]
    to_expiry = np.array([duration(legs_between(legs, 0, stop))[0] for stop in stops])
    return to_expiry[-1] - to_expiry, np.array(rows), iterations


def _varying(contract: Contracts, discretisation: Discretisation, backend: Backend) -> tuple[Floats, Floats, float]:
    """The same. Of the steps through an event, which all have its date, the last stays."""
    periods, stride, rows = periods_of(contract), -(-discretisation.legs["end"].max() // _MOST_SLICES), {}
    for index, (marched, (date,)) in enumerate(march_by_steps(contract, discretisation, periods, backend)):
        ends = [end for end in (*periods.later[:, 0], 0.0) if abs(end - date) <= 1e-9 * end]
        if ends or index % stride == 0:
            rows[min(ends, default=date)] = backend.download(marched.values)[:, 0].copy()
    return np.array([*rows]), np.array([*rows.values()]), backend.download(marched.iterations)[0]
