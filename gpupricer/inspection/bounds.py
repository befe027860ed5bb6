"""The entry point for no-arbitrage bounds."""

from typing import Any, NamedTuple

import numpy as np

from gpupricer.arguments import require_choice
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.batch import Task, run_batch
from gpupricer.contracts import Array, Contracts, Floats
from gpupricer.kernels.bounds import upper_bound
from gpupricer.methods.base import Job
from gpupricer.methods.bounds import lower_bound
from gpupricer.status import Status
from gpupricer.terms import Terms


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

    def both(contracts: Contracts, _quotes: Floats, job: Job) -> Floats:
        return np.minimum([lower_bound(contracts), upper_bound(contracts)], np.finfo(np.float64).max)

    task = Task(both, outputs=2, raises=tuple(Status) if errors == "raise" else ())
    values, _, _ = run_batch(Terms(terms | {"volatility": 0.0}), task, ArrayBackend())
    return Bounds(values[0, ...], values[1, ...])
