"""What there is to say of markets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpupricer.market.market import Market


def doubts_of(markets: Sequence["Market"]) -> list[str]:
    return [f"when the market was fitted, {warning}" for market in markets for warning in market.warnings]
