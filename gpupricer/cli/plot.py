"""`gpupricer plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from gpupricer import plots
from gpupricer.arguments import require_choice
from gpupricer.cli import flags
from gpupricer.cli.keywords import keywords
from gpupricer.cli.one_contract import resolved_terms
from gpupricer.cli.pictures import check_picture, save_picture

_PICTURES = ("value", "surface", "boundary", "tree")


def plot(
    picture: Annotated[str, Argument(help=f"{', '.join(_PICTURES)}.")] = "value",
    *,
    kind: flags.Kind = None,
    spot: flags.Spot = None,
    strike: flags.Strike = None,
    expiry: flags.Expiry = None,
    volatility: flags.Volatility = None,
    rate: flags.Rate = None,
    dividend_yield: flags.DividendYield = None,
    dividend: flags.Dividend = None,
    exercise: flags.Exercise = None,
    exercise_times: flags.ExerciseTimes = None,
    upper_strike: flags.UpperStrike = None,
    payout: flags.Payout = None,
    steps: flags.Steps = None,
    output: flags.Picture = None,
) -> None:
    """Draw one contract: its value against spot, its surface, its exercise boundary, or a small tree.

    \b
    Example:
      gpupricer plot boundary --kind put --spot 100 --strike 100 --expiry 1 --volatility 20% --rate 5% -o boundary.png
    """
    terms = keywords(locals())
    require_choice("the picture", picture, _PICTURES)
    if missing := [name for name in ("kind", "spot", "strike", "expiry", "volatility", "rate") if name not in terms]:
        raise ValueError(f"the contract still needs {', '.join(f'--{name}' for name in missing)}")
    if steps is not None and picture != "tree":
        raise ValueError("--steps is for a tree; leave it out, or plot tree")
    output = output or Path(f"{picture}.png")
    check_picture(output)
    options = {} if steps is None else {"steps": steps}
    save_picture(getattr(plots, f"plot_{picture}")(**resolved_terms(terms), **options), output)
