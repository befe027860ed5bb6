"""The entry points that show more than a price: bounds, a contract's whole surface, and a small tree."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpupricer.backends import choose_backend
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.arrays.tree import levels
from gpupricer.batch import Task, run_batch
from gpupricer.checks import accepted
from gpupricer.contracts import Array, Contracts, Floats, Mask
from gpupricer.methods import choose_method
from gpupricer.methods.base import Job, Method, require_choice, require_count
from gpupricer.methods.binomial import Binomial
from gpupricer.methods.bounds import lower_bound, upper_bound
from gpupricer.methods.deterministic import is_deterministic
from gpupricer.methods.finite_difference import GridMethod
from gpupricer.methods.schedule import duration, legs_between
from gpupricer.payoffs import PAYS_MOST_BELOW, error_unit, in_error_units, payoff_of
from gpupricer.result import Failures, Status
from gpupricer.terms import Terms

if TYPE_CHECKING:
    import pandas as pd

_MOST_SLICES, _MOST_TREE_STEPS = 200, 1000
_ROUNDING = 1e-12


class Bounds(NamedTuple):
    lower: Array
    upper: Array


def bounds(*, errors: str = "raise", **terms: Any) -> Bounds:
    """The no-arbitrage bounds of each contract's price. It takes the terms of `price`, and needs no volatility.

    Example:
        >>> import gpupricer as gp
        >>> lower, upper = gp.bounds(kind="put", spot=90, strike=100, expiry=1, rate=0.05)
        >>> float(lower), float(upper)
        (10.0, 100.0)
    """
    require_choice("errors", errors, ("raise", "coerce"))

    def both(contracts: Contracts, job: Job) -> Floats:
        return np.minimum([lower_bound(contracts), upper_bound(contracts)], np.finfo(np.float64).max)

    task = Task(both, outputs=2, raises=tuple(Status) if errors == "raise" else ())
    values, _, _ = run_batch(Terms(terms | {"volatility": 0.0}), task, ArrayBackend())
    return Bounds(values[0, ...], values[1, ...])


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


def surface(*, method: Method | str = "crank-nicolson", backend: str = "auto", **terms: Any) -> Surface:
    """Marches one contract on a grid and keeps what it passes. It takes the terms of `price`, and any grid method."""
    chosen = choose_method(method)
    if not isinstance(chosen, GridMethod):
        raise ValueError(f"method {chosen._name!r} has no grid; use 'crank-nicolson', 'implicit', 'explicit' or 'serk'")
    engine = choose_backend(backend, 1, gpu_pays=False)
    with np.errstate(all="ignore"):
        contract, job = _one_contract(terms), Job(engine, Failures())
        _, keys = chosen._admit(contract, job)
        job.failures.raise_first(())
        plan, _ = chosen._plan(contract, int(keys[0]), engine.xp)
        events = plan.legs[(plan.legs["dividend"] > 0) | (plan.legs["exercisable"] > 0)]
        stops = np.union1d(np.linspace(0, plan.legs["end"].max(), _MOST_SLICES + 1).round(), events["end"]).astype(int)
        rows, iterations, values = [], 0.0, plan.values
        for start, stop in zip([-1, *stops[:-1]], stops, strict=True):
            values, count = engine.march_grid(plan._replace(values=values, legs=legs_between(plan.legs, start, stop)))
            rows.append(engine.download(values)[:, 0].copy())
            iterations += engine.download(count)[0]
        if not np.isfinite(iterations + np.sum(rows)):
            raise ValueError("the march did not converge; use more time_steps, or another solver")

    spots = engine.download(plan.spots)[:, 0]
    order, paid = np.argsort(spots), payoff_of(in_error_units(contract)).widened(_ROUNDING).at(spots)
    grid_values = np.maximum(rows, 0.0)
    if not (events["end"] == 0).any():
        grid_values[0] = paid  # the march starts from its cell averages
    may_exercise = contract.is_american | (stops == 0) | np.isin(stops, events["end"][events["exercisable"] > 0])
    exercised = (may_exercise[:, None] & (paid > _ROUNDING) & (grid_values <= paid + _ROUNDING))[::-1, order]
    spots = spots[order] * np.maximum(contract.spot, contract.strike)
    edge = np.fmax if PAYS_MOST_BELOW[contract.kind[0]] else np.fmin
    elapsed = np.array([duration(legs_between(plan.legs, 0, stop))[0] for stop in stops[::-1]])
    return Surface(
        spots,
        elapsed[0] - elapsed,
        grid_values[::-1, order] * error_unit(contract),
        exercised,
        edge.reduce(np.where(exercised, spots, np.nan), axis=1),
        int(iterations),
    )


def tree(*, steps: int = 4, lattice: str = "crr", **terms: Any) -> "pd.DataFrame":
    """Every node of a small binomial tree for one contract. It takes the terms of `price`.

    Returns:
        A frame with a row for each node: `step`, `ups`, `time`, `spot`, `price`, `exercised` (early), and the
        portfolio that replicates holding for one more step: `hedge_ratio` shares, less `borrowing` in cash.
        There is no such portfolio at expiry, nor on a dividend's step, where the spot leaves the lattice.
    """
    import pandas as pd

    require_count("steps", steps, 1, _MOST_TREE_STEPS)
    with np.errstate(all="ignore"):
        contract, job = _one_contract(terms), Job(ArrayBackend(), Failures())
        plan = Binomial(steps, lattice)._whole_tree(in_error_units(contract), job)
        job.failures.raise_first(())
        assert plan is not None
        kept = [slice(-first, level + 1 - first) for level, first in enumerate(plan.first)]
        found = [
            (s[part, 0], v[part, 0].round(15)) for part, (s, v) in zip(kept, [*levels(plan, np)][::-1], strict=True)
        ]

    currency, unit, step_length = (
        max(contract.spot[0], contract.strike[0]),
        error_unit(contract),
        contract.expiry / steps,
    )
    pays_dividend, has_date = (steps - plan.legs["end"][plan.legs[name] > 0] for name in ("dividend", "exercisable"))
    parts = []
    for level, (spots, values) in enumerate(found):
        hedge = held = np.full(level + 1, np.nan)
        if level < steps and level not in pays_dividend:
            next_spots, children = found[level + 1]
            hedge = np.exp(-contract.dividend_yield * step_length) * np.diff(children) / np.diff(next_spots)
            held = plan.down_weight * children[:-1] + plan.up_weight * children[1:]
        paid = plan.payoff.at(spots)
        may_exercise = level < steps and (bool(contract.is_american[0]) or level in has_date)
        node = {
            "step": level,
            "ups": np.arange(level + 1),
            "time": level * step_length[0],
            "spot": spots * currency,
            "price": values * unit,
            "exercised": may_exercise & (paid > _ROUNDING) & (values <= paid + _ROUNDING),
            "hedge_ratio": hedge * unit / currency,
            "borrowing": (hedge * spots - held) * unit,
        }
        parts.append(pd.DataFrame(node))
    return pd.concat(parts, ignore_index=True)


def _one_contract(given: dict[str, Any]) -> Contracts:
    terms, failures = Terms(given), Failures()
    if terms.size != 1:
        raise ValueError(f"the terms describe {terms.size} contracts; give one")
    contract = accepted(terms, terms.block(0, 1), failures)
    failures.raise_first(())
    if is_deterministic(contract)[0] or contract.expiry[0] == np.inf:
        raise ValueError(
            "a lattice needs a positive spot, strike and volatility and a finite, positive expiry; use price"
        )
    return contract
