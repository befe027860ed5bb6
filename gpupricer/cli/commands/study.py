"""`gpupricer study`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from gpupricer.cli.flags import PICTURE, taking
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.terminal import show_table
from gpupricer.methods.base import require_choice


@taking(PICTURE)
def study(
    name: Annotated[str, Argument(help="convergence, efficiency, solvers, stencils, stability or approximations.")],
    **flags: Path | None,
) -> None:
    """Compare the methods in an experiment, and print what it finds.

    \b
    Example:
      gpupricer study convergence --output convergence.png
    """
    from gpupricer.studies import STUDIES
    from gpupricer.studies.findings import draw

    require_choice("the study", name, STUDIES)
    if (output := flags["output"]) is not None:
        check_picture(output)
    parts = STUDIES[name]()
    for part in parts:
        show_table(list(part.rows[0]), [[_rounded(*cell) for cell in row.items()] for row in part.rows], part.title)
    if output is not None:
        save_picture(draw(parts), output)


def _rounded(column: str, value: object) -> object:
    return float(f"{value:.2g}") if "error" in column and isinstance(value, float) else value
