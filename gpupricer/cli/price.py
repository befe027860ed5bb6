"""`gpupricer price`."""

import gpupricer
from gpupricer.cli import flags
from gpupricer.cli.running import exit_if_strict, run_on_file, run_on_one


def price(
    file: flags.File = None,
    *,
    kind: flags.Kind = None,
    spot: flags.Spot = None,
    strike: flags.Strike = None,
    expiry: flags.Expiry = None,
    volatility: flags.Volatility = None,
    rate: flags.Rate = None,
    dividend_yield: flags.DividendYield = None,
    dividend: flags.Dividend = None,
    dividends: flags.Dividends = None,
    exercise: flags.Exercise = None,
    exercise_times: flags.ExerciseTimes = None,
    upper_strike: flags.UpperStrike = None,
    payout: flags.Payout = None,
    as_of: flags.AsOf = None,
    expiration: flags.Expiration = None,
    method: flags.Method = "auto",
    steps: flags.Steps = None,
    space_steps: flags.SpaceSteps = None,
    time_steps: flags.TimeSteps = None,
    solver: flags.Solver = None,
    backend: flags.Backend = "auto",
    threads: flags.Threads = None,
    column: flags.Column = None,
    day_first: flags.DayFirst = None,
    decimal: flags.Decimal = None,
    percent: flags.Percent = None,
    fraction: flags.Fraction = None,
    encoding: flags.Encoding = None,
    output: flags.Output = None,
    strict: flags.Strict = False,
) -> None:
    """Price every contract of a chain file, or one contract.

    A flag wins over the file's column. Without --output, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpupricer price chain.csv --rate 4.5% --dividend 2025-11-10:0.26 --output priced.csv
      gpupricer price --kind put --spot 100 --strike 100 --expiry 0.5 --volatility 20% --rate 5%
    """
    given = locals()
    if file is None:
        run_on_one(gpupricer.price, given, ("kind", "spot", "strike", "expiry", "volatility", "rate"), "price")
        return
    from gpupricer.chains.frames import Pricing

    result = run_on_file(Pricing, given, ("volatility", "price"))
    exit_if_strict(given, (result["status"] == "ok").all())
