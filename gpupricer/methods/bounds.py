"""A bound below a price that holds whatever the volatility is."""

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind
from gpupricer.kernels.bounds import best_along_forward
from gpupricer.kernels.sheet import as_lanes
from gpupricer.payoffs import payoff_of


def lower_bound(contracts: Contracts) -> Floats:
    """The value along the forward for a convex payoff, by Jensen's inequality; otherwise, what exercise pays now."""
    kind = contracts.kind
    now = payoff_of(contracts).at(contracts.spot)
    bound = np.where(contracts.is_exercisable_now | (contracts.expiry == 0), now, 0.0)
    # A perpetual is worth at least as much as any of its finite versions.
    contracts = contracts._replace(expiry=np.minimum(contracts.expiry, 100))
    call = best_along_forward(as_lanes(contracts._replace(kind=np.full_like(kind, Kind.CALL))))
    # A dividend that the spot cannot pay is not paid, so a put gains less than its amount. Chord of that payoff:
    put = contracts._replace(kind=np.full_like(kind, Kind.PUT))
    times, expiry = contracts.dividend_times.T, contracts.expiry
    at_expiry = (contracts.dividend_amounts.T * np.exp(contracts.carry * (expiry - times))).sum(axis=0)
    forward = contracts.spot * np.exp(contracts.carry * expiry)
    chord = contracts.strike * np.exp(-contracts.rate * expiry) * (1 - forward / (contracts.strike + at_expiry))
    put_value = np.fmax(
        best_along_forward(as_lanes(put._replace(dividend_amounts=0 * contracts.dividend_amounts))), chord
    )
    bound = np.where(np.isin(kind, (Kind.CALL, Kind.STRADDLE, Kind.ASSET_CALL)), np.fmax(bound, call), bound)
    return np.where(np.isin(kind, (Kind.PUT, Kind.STRADDLE)), np.fmax(bound, put_value), bound)
