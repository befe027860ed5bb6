"""A market as text and as a table, for a terminal."""

from gpupricer.market.display import LEAST_NEEDED, heading_of, table_of
from gpupricer.market.market import Market

__all__ = ["LEAST_NEEDED", "heading", "table_of"]


def heading(market: Market) -> list[str]:
    """Its title, and then a line for each of its terms."""
    return list(heading_of(market._state))
