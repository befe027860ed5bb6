"""What a terminal shows of a fit."""

from collections.abc import Sequence

from gpupricer import Market
from gpupricer.cli.terminal import say, show_lines, show_table
from gpupricer.reports.tables import LEAST_NEEDED, heading, table_of

_MOST_MARKETS = 3


def show_markets(markets: Sequence[Market], contracts: int) -> None:
    """Each one's terms, and a row for each of its expirations."""
    left_out: list[str] = []
    for market in markets[:_MOST_MARKETS]:
        title, *terms = heading(market)
        show_lines([*terms, ""], title)
        header, rows = table_of(market.term_structure())
        left_out = show_table(header, rows, spare=LEAST_NEEDED, numbers=header)
        show_lines([""])
    if len(markets) > _MOST_MARKETS or left_out:
        lacking = f", with no room for {', '.join(left_out)}" * bool(left_out)
        count = (
            f"{min(len(markets), _MOST_MARKETS)} of {len(markets):,} markets" if len(markets) > 1 else "the market is"
        )
        say(f"{count} shown{lacking}; gpupricer term-structure --output FILE gets all")
    say(f"--output FILE or a pipe gets the price and Greeks of each of the {contracts:,} contracts")
