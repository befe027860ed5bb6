"""The entry point for a contract's value over spot and time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Unpack

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends import choose_backend
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import GridPlan, legs_between
from gpupricer.engine.job import Job
from gpupricer.inspection.one_contract import ROUNDING, is_exercised, one_contract
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method
from gpupricer.methods.grids.grid_method import GridMethod
from gpupricer.methods.grids.planning import grid_plan
from gpupricer.methods.grids.time_steps import duration
from gpupricer.model.contracts import error_unit, in_error_units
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
    job = Job(choose_backend(backend, 1, gpu_pays=False), Failures())
    with np.errstate(all="ignore"):
        contract = one_contract(terms)
        _, keys = chosen._admit(contract, job)
        job.failures.raise_first(())
        scaled = in_error_units(contract)
        plan = grid_plan(scaled, chosen._mesh(contract, int(keys[0])), job.backend.xp)
        events = plan.legs[(plan.legs["dividend"] > 0) | (plan.legs["exercisable"] > 0)]
        stops = np.union1d(np.linspace(0, plan.legs["end"].max(), _MOST_SLICES + 1).round(), events["end"]).astype(int)
        values, iterations = _march_with_stops(plan, stops, job.backend)

    spots = job.backend.download(plan.spots)[:, 0]
    paid = payoff_of(scaled).widened(ROUNDING).at(spots)
    if not (events["end"] == 0).any():
        values[0] = paid  # the march starts from its cell averages
    may_exercise = contract.is_american | (stops == 0) | np.isin(stops, events["end"][events["exercisable"] > 0])
    exercised = may_exercise[:, None] & is_exercised(values, paid)
    to_expiry = np.array([duration(legs_between(plan.legs, 0, stop))[0] for stop in stops])

    # A march runs back in time, and down in spot for a put.
    order = np.argsort(spots)
    spots = spots[order] * np.maximum(contract.spot, contract.strike)
    exercised = exercised[::-1, order]
    edge = np.fmax if PAYS_MOST_BELOW[contract.kind[0]] else np.fmin
    return Surface(
        spots=spots,
        times=to_expiry[-1] - to_expiry[::-1],
        values=values[::-1, order] * error_unit(contract),
        exercised=exercised,
        exercise_boundary=edge.reduce(np.where(exercised, spots, np.nan), axis=1),
        iterations=iterations,
    )


def _march_with_stops(plan: GridPlan, stops: Ints, backend: Backend) -> tuple[Floats, int]:
    """The values after each of these numbers of steps, and the iterations in all."""
    rows, iterations, values = [], 0.0, plan.values
    for start, stop in pairwise([-1, *stops]):
        values, count = backend.march_grid(plan._replace(values=values, legs=legs_between(plan.legs, start, stop)))
        rows.append(backend.download(values)[:, 0].copy())
        iterations += backend.download(count)[0]
    if not np.isfinite(iterations + np.sum(rows)):
        raise ValueError("the march did not converge; use more time_steps, or another solver")
    return np.maximum(rows, 0.0), int(iterations)
