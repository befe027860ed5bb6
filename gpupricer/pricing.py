"""The entry point for prices."""

from numpy.typing import ArrayLike

from gpupricer.arrays import Floats
from gpupricer.batch.arguments import Batch, terms_among
from gpupricer.batch.blocks import run_batch
from gpupricer.batch.options import GreeksLike, Options
from gpupricer.batch.small_calls import answered_directly
from gpupricer.engine.job import Job
from gpupricer.lazy import is_lazy, lazily
from gpupricer.methods.base import Method
from gpupricer.model.contracts import Contracts
from gpupricer.model.terms import NO_YIELD, FractionLike, ScheduleLike
from gpupricer.result import Result


def price(
    *,
    kind: ArrayLike,
    spot: ArrayLike | None = None,
    strike: ArrayLike,
    expiry: ArrayLike,
    volatility: FractionLike,
    rate: FractionLike,
    dividend_yield: FractionLike = NO_YIELD,
    dividends: ScheduleLike | None = None,
    exercise: ArrayLike = "american",
    exercise_times: ScheduleLike | None = None,
    upper_strike: ArrayLike | None = None,
    payout: ArrayLike = 1.0,
    forward: ArrayLike | None = None,
    events: ScheduleLike | None = None,
    proportional_dividends: ScheduleLike | None = None,
    dividend_model: ArrayLike = "spot",
    exercise_from: ArrayLike = 0.0,
    method: Method | str = "auto",
    tolerance: float | None = None,
    greeks: GreeksLike = False,
    backend: str = "auto",
    threads: int | None = None,
    errors: str = "raise",
) -> Result:
    """Prices a batch of options under Black–Scholes–Merton.

    Each term is a scalar, a list, a numpy, CuPy or Dask array or a Series, and they broadcast against each other.

    Args:
        kind: "call", "put", "straddle", "cash_call", "cash_put", "asset_call", "asset_put", "call_spread",
            "put_spread" or "supershare", in any letter case; "c" and "p" too.
        spot, strike: in one currency.
        expiry: in years; `inf` for a perpetual American call or put.
        volatility: per year, 0.2 for 20%.
        rate, dividend_yield: continuously compounded. The yield includes the cost of borrowing the stock.
            These and the volatility may be curves, as in `{"3m": 0.055, 2: 0.04}`: zero rates or total variance are
            linear between the points, and the values are flat beyond them.
        dividends: `(time, amount)` pairs for all contracts, or shape `(..., n, 2)` padded with zero amounts.
            At each time in `0 < time <= expiry` the spot becomes `max(spot - amount, 0)`.
        exercise: "american", "european" or "bermudan".
        exercise_times: a Bermudan's dates in years, shape `(n,)` or `(..., n)` padded with NaN. Expiry always counts.
        upper_strike, payout: for the payoffs that name them.
        forward: the future or forward for the expiry. Without `spot` it is the underlying, and rho holds it still.
            With `spot` it sets the yield.
        events: `(time, deviation)` pairs, shaped like `dividends`: ln S takes one extra normal move then.
        proportional_dividends: `(time, fraction)` pairs: the spot loses that share of itself.
        dividend_model: "escrowed" applies the volatility to the spot less the cash dividends' present value.
        exercise_from: the time before which an American cannot be exercised.
        method: a method object such as `CrankNicolson(400, 200)`, or its name for its defaults.
        tolerance: the largest error that "auto" may make, over max(spot, strike): 1e-3 to 1e-7, by default 1e-5.
        greeks: adds delta, gamma, vega, theta and rho. "all" also adds vanna, volga, charm and `exercise_now`.
        backend: "cupy", "numba", "numpy", or "auto" for the fastest that works here.
        threads: CPU threads; by default, the cores that this process may use.
        errors: "raise" stops at the first contract that cannot be priced. "coerce" gives it NaN and a status.

    Example:
        >>> import gpupricer as gp
        >>> result = gp.price(kind="put", spot=10, strike=[10, 15], expiry=0.25, volatility=0.4, rate=0.1)
        >>> result.price.round(3)
        array([0.692, 5.   ])
    """
    terms = terms_among(locals(), price)
    options = Options.checked(method, tolerance, greeks, backend, threads, errors)
    if (fields := answered_directly(terms, options, "price")) is not None:
        return Result(**fields)
    if any(map(is_lazy, terms.values())):
        return Result(**lazily(price, terms, options, "price"))

    def finish(contracts: Contracts, _quotes: Floats, job: Job) -> Floats:
        return options.method._finish(contracts, job)

    return Result(**run_batch(Batch(terms), options, ("price",), finish))
