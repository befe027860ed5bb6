"""`gpupricer price` and `gpupricer implied`, which take nearly the same flags."""

import inspect
from collections.abc import Callable
from typing import Any

import gpupricer
from gpupricer.cli import flags
from gpupricer.cli.one_contract import run_on_one

_SHARED = {
    "kind": flags.Kind, "spot": flags.Spot, "strike": flags.Strike, "expiry": flags.Expiry, "rate": flags.Rate,
    "dividend_yield": flags.DividendYield, "dividend": flags.Dividend, "dividends": flags.Dividends,
    "exercise": flags.Exercise, "exercise_times": flags.ExerciseTimes, "upper_strike": flags.UpperStrike,
    "payout": flags.Payout, "as_of": flags.AsOf, "expiration": flags.Expiration, "units": flags.Units,
    "tolerance": flags.Tolerance, "method": flags.Method, "steps": flags.Steps, "lattice": flags.Lattice,
    "space_steps": flags.SpaceSteps, "time_steps": flags.TimeSteps, "solver": flags.Solver,
    "backend": flags.Backend, "threads": flags.Threads,
    "column": flags.Column, "day_first": flags.DayFirst, "decimal": flags.Decimal, "percent": flags.Percent,
    "fraction": flags.Fraction, "encoding": flags.Encoding, "output": flags.Output, "strict": flags.Strict,
    "workers": flags.Workers, "memory_limit": flags.MemoryLimit, "scheduler": flags.Scheduler,
}  # fmt: skip
_DEFAULTS = {"units": "model", "method": "auto", "backend": "auto", "strict": False}
_CONTRACT = ("kind", "spot", "strike", "expiry")


def _with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spells out `**shared` in the signature, which is where Typer looks for flags."""
    *own, _ = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=annotation)
        for name, annotation in _SHARED.items()
    ]
    command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    command.__annotations__ |= _SHARED
    return command


@_with_shared_flags
def price(
    files: flags.Files = None, volatility: flags.Volatility = None, greeks: flags.Greeks = False, **shared: Any
) -> None:
    """Price every contract of a chain file, or one contract.

    A flag wins over the file's column. Without --output, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpupricer price chain.csv --rate 4.5% --dividend 2025-11-10:0.26 --greeks --output priced.csv
      gpupricer price --kind put --spot 100 --strike 100 --expiry 0.5 --volatility 20% --rate 5%
      gpupricer price 'chains/*.parquet' --rate 4.5% --output priced/ --workers 4
    """
    given = {"files": files, "volatility": volatility, "greeks": greeks, **shared}
    if not files:
        run_on_one(gpupricer.price, given, (*_CONTRACT, "volatility", "rate"), "price")
        return
    from gpupricer.chains.jobs import Pricing
    from gpupricer.cli.running import run_on_chains

    run_on_chains(Pricing, given, ("price",) if greeks else ("volatility", "price"))


@_with_shared_flags
def implied(
    files: flags.Files = None,
    quote: flags.Quote = "mid",
    price: flags.Price = None,
    greeks: flags.Greeks = True,
    plot: flags.Smiles = None,
    **shared: Any,
) -> None:
    """Turn a chain file's quotes into implied volatilities and Greeks, or do so for one contract.

    A flag wins over the file's column. Without --output, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpupricer implied quotedata.csv --rate 5.3% --dividend-yield implied --plot smile.png
      gpupricer implied chain.csv --rate 0.045 --spot 256.8 --as-of 2025-10-06 --dividend 2025-11-10:0.26 -o out.xlsx
      gpupricer implied --price 4.65 --kind put --spot 100 --strike 100 --expiry 0.5 --rate 5%
    """
    given = {"files": files, "quote": quote, "greeks": greeks, "plot": plot, **shared}
    if not files:
        needed = (*_CONTRACT, "rate", "price")
        run_on_one(gpupricer.implied_volatility, given | {"price": price}, needed, "implied_volatility")
        return
    from gpupricer.chains.jobs import Implying
    from gpupricer.cli.running import run_on_chains

    shown = ("implied_volatility",) if greeks else ("bid", "ask", "implied_volatility")
    run_on_chains(Implying, given | {"quote": price or quote}, shown)
