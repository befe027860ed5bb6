"""`gpupricer plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gpupricer import plots
from gpupricer.cli.flags import CONTRACT, PICTURE, STEPS, taking
from gpupricer.cli.keywords import keywords
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.methods.base import require_choice
from gpupricer.model.terms import REQUIRED_TERMS
from gpupricer.reports.one_contract import resolved_terms

_PICTURES = ("value", "surface", "boundary", "tree")


@taking(*CONTRACT, STEPS, PICTURE)
def plot(picture: Annotated[str, Argument(help=f"{', '.join(_PICTURES)}.")] = "value", **flags: Any) -> None:
    """Draw one contract: its value against spot, its surface, its exercise boundary, or a small tree.

    \b
    Example:
      gpupricer plot boundary --kind put --spot 100 --strike 100 --expiry 1 --volatility 20% --rate 5% -o boundary.png
    """
    terms = keywords(flags)
    require_choice("the picture", picture, _PICTURES)
    if missing := [name for name in ("spot", *REQUIRED_TERMS) if name not in terms]:
        raise ValueError(f"the contract still needs {', '.join(f'--{name}' for name in missing)}")
    if (steps := flags["steps"]) is not None and picture != "tree":
        raise ValueError("--steps is for a tree; leave it out, or plot tree")
    output = flags["output"] or Path(f"{picture}.png")
    check_picture(output)
    options = {} if steps is None else {"steps": steps}
    save_picture(getattr(plots, f"plot_{picture}")(**resolved_terms(terms), **options), output)
