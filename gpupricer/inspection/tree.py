"""The entry point for the nodes of a small tree."""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.arrays.tree import levels
from gpupricer.backends.plans import TreePlan
from gpupricer.engine.job import Job
from gpupricer.inspection.one_contract import is_exercised, one_contract
from gpupricer.methods.base import require_count
from gpupricer.methods.binomial import Binomial
from gpupricer.model.contracts import error_unit, in_error_units
from gpupricer.model.terms import TermKeywords
from gpupricer.status import Failures

if TYPE_CHECKING:
    import pandas as pd

_MOST_STEPS = 1000


def tree(*, steps: int = 4, lattice: str = "crr", **terms: Unpack[TermKeywords]) -> "pd.DataFrame":
    """Every node of a small binomial tree for one contract. It takes the terms of `price`.

    Returns:
        A frame with a row for each node: `step`, `ups`, `time`, `spot`, `price`, `exercised` (early), and the
        portfolio that replicates holding for one more step: `hedge_ratio` shares, less `borrowing` in cash.
        There is no such portfolio at expiry, nor on a dividend's step, where the spot leaves the lattice.
    """
    import pandas as pd

    require_count("steps", steps, 1, _MOST_STEPS)
    with np.errstate(all="ignore"):
        contract = one_contract(terms)
        method, job = Binomial(steps, lattice), Job(ArrayBackend(), Failures())
        if contract.varying is not None:
            raise ValueError("a tree needs a market that is flat in time; use surface, or price")
        method._refuse_misfits(contract, job)
        job.failures.raise_first(())
        plan = method._whole_tree(in_error_units(contract))
        found = _nodes_by_level(plan)

    currency = max(contract.spot[0], contract.strike[0])
    unit = error_unit(contract)
    step_length = contract.expiry / steps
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
            "exercised": may_exercise & is_exercised(values, paid),
            "hedge_ratio": hedge * unit / currency,
            "borrowing": (hedge * spots - held) * unit,
        }
        parts.append(pd.DataFrame(node))
    return pd.concat(parts, ignore_index=True)


def _nodes_by_level(plan: TreePlan) -> list[tuple[Floats, Floats]]:
    """The spots and values from the root on, without the nodes that a plan keeps beside the tree."""
    found = []
    for level, (spots, values) in enumerate(reversed([*levels(plan, np)])):
        own = np.s_[-plan.first[level] : level + 1 - plan.first[level], 0]
        found.append((spots[own], values[own].round(15)))
    return found
