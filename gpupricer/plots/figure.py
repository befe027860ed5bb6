"""What every picture starts from."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float = 8, height: float = 5) -> "Figure":
    """A figure that needs no display and that pyplot does not keep alive."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError('plots need matplotlib; run `pip install ".[plot]"` in gpupricer\'s folder') from None
    return Figure(figsize=(width, height), dpi=120, layout="constrained")
