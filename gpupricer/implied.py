"""The entry point for implied volatilities."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpupricer.contracts import Contracts, Floats
from gpupricer.lazy import is_lazy, lazily
from gpupricer.methods.base import Job, Method
from gpupricer.methods.default.inversion import implied
from gpupricer.methods.routing import route
from gpupricer.methods.valuation import value_by
from gpupricer.options import Options
from gpupricer.result import ImpliedResult
from gpupricer.status import Status
from gpupricer.terms import Terms

# The other statuses describe the quote, and a quote that no volatility explains is normal market data.
_WRONG_TERMS = (Status.MISSING_INPUT, Status.INVALID_INPUT, Status.EXPIRED)


def implied_volatility(
    *,
    price: ArrayLike,
    kind: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
    dividends: Any = None,
    exercise: ArrayLike = "american",
    exercise_times: Any = None,
    upper_strike: ArrayLike | None = None,
    payout: ArrayLike = 1.0,
    method: Method | str = "auto",
    tolerance: float | None = None,
    greeks: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    errors: str = "raise",
) -> ImpliedResult:
    """The volatilities at which calls and puts are worth `price`. The other arguments are those of `gp.price`.

    Each volatility reprices its quote within the tolerance, and is within 0.0005 of the exact one; a European one is
    exact to rounding. A quote that has none gets NaN and a status, never an exception.

    Example:
        >>> import gpupricer as gp
        >>> result = gp.implied_volatility(price=[0.692299, 11], kind="put", spot=10, strike=10, expiry=0.25, rate=0.1)
        >>> result.volatility.round(3), gp.Status(result.status[1]).name
        (array([0.4, nan]), 'ABOVE_BOUND')
    """
    options = Options.checked(method, tolerance, greeks, backend, threads, errors)
    given = {
        "price": price, "kind": kind, "spot": spot, "strike": strike, "expiry": expiry,
        "rate": rate, "dividend_yield": dividend_yield, "dividends": dividends, "exercise": exercise,
        "exercise_times": exercise_times, "upper_strike": upper_strike, "payout": payout,
    }  # fmt: skip
    if any(map(is_lazy, given.values())):
        return ImpliedResult(**lazily(implied_volatility, given, options, "volatility"))
    terms = Terms(given | {"volatility": 0.0}, is_quoted=True)

    def invert(contracts: Contracts, quotes: Floats, job: Job) -> Floats:
        contracts = contracts._replace(volatility=np.zeros(contracts.size))  # in the place of any last trial
        volatility = implied(options.method, contracts, quotes, job)
        if not job.greeks:
            return volatility[None]
        solved = contracts._replace(volatility=volatility)
        values = route(solved, job, (np.isfinite(volatility), partial(value_by, options.method)))
        values[0] = volatility
        return values

    volatilities, rest = options.run(terms, invert, raising=_WRONG_TERMS)
    return ImpliedResult(volatility=volatilities, **rest)
