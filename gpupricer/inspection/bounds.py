"""The entry point for no-arbitrage bounds."""

from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats
from gpupricer.batch.arguments import Batch
from gpupricer.batch.blocks import run_batch
from gpupricer.batch.options import Options
from gpupricer.engine.job import Job
from gpupricer.kernels.formulas.bounds import best_along_forward, upper_bound
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import flat_batch, log_growth
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import Kind, payoff_of
from gpupricer.model.terms import TermKeywords


class Bounds(NamedTuple):
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]


def bounds(*, errors: str = "raise", **terms: Unpack[TermKeywords]) -> Bounds:
    """The no-arbitrage bounds of each contract's price. It takes the terms of `price`, and needs no volatility.

    Example:
        >>> import gpupricer as gp
        >>> lower, upper = gp.bounds(kind="put", spot=90, strike=100, expiry=1, rate=0.05)
        >>> float(lower), float(upper)
        (10.0, 100.0)
    """
    options = Options.checked(backend="numpy", errors=errors)._replace(routes=())
    found = run_batch(Batch({**terms, "volatility": 0.0}), options, Bounds._fields, _both)
    return Bounds(found["lower"], found["upper"])


def _both(contracts: Contracts, _quotes: Floats, _job: Job) -> Floats:
    upper = np.asarray(upper_bound(as_lanes(contracts)))
    return np.minimum([_lower_bound(contracts), upper], np.finfo(np.float64).max)


def _along_forward(contracts: Contracts) -> Floats:
    return np.asarray(best_along_forward(as_lanes(contracts)))


def _lower_bound(contracts: Contracts) -> Floats:
    """The value along the forward for a convex payoff, by Jensen's inequality; otherwise, what exercise pays now."""
    kind = contracts.kind
    now = payoff_of(contracts).at(contracts.spot)
    bound = np.where(contracts.is_exercisable_now | (contracts.expiry == 0), now, 0.0)
    # A perpetual is worth at least as much as any of its finite versions.
    contracts = contracts._replace(expiry=np.minimum(contracts.expiry, 100))
    call = _along_forward(contracts._replace(kind=np.full_like(kind, Kind.CALL)))
    # A dividend that the spot cannot pay is not paid, so a put gains less than its amount. Its payoff is then not
    # convex, but lies above its chord from a spot of 0, to which Jensen's inequality applies.
    put = contracts._replace(kind=np.full_like(kind, Kind.PUT))
    flat, lanes, expiry = flat_batch(contracts), as_lanes(contracts), contracts.expiry
    growth = flat.carry * expiry
    drops = zip(flat.dividend_times.T, flat.dividend_amounts.T, strict=True)
    at_expiry = sum(amount * np.exp(growth - np.asarray(log_growth(lanes, time))) for time, amount in drops)
    forward = flat.spot * np.exp(growth)
    chord = contracts.strike * np.exp(-contracts.rate * expiry) * (1 - forward / (contracts.strike + at_expiry))
    without_drops = put._replace(dividend_amounts=contracts.dividend_amounts - flat.dividend_amounts)
    put_value = np.fmax(_along_forward(without_drops), chord)
    bound = np.where(np.isin(kind, (Kind.CALL, Kind.STRADDLE, Kind.ASSET_CALL)), np.fmax(bound, call), bound)
    return np.where(np.isin(kind, (Kind.PUT, Kind.STRADDLE)), np.fmax(bound, put_value), bound)
