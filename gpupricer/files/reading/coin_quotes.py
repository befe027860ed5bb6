"""Options on a coin, which some exchanges quote in that coin and others in dollars, under the same symbols."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Mask

_IN_DOLLARS = r"[_-]USD[CT]\b"


def is_in_coins(symbols: pd.Series, is_coin: Mask, quotes: Mapping[str, Floats]) -> Mask:
    """A symbol that names a stablecoin is in dollars. Otherwise the size tells: few options are worth a whole coin."""
    is_open = is_coin & ~symbols.str.contains(_IN_DOLLARS, na=False).to_numpy(bool)
    highest = pd.DataFrame(quotes, index=symbols.index).max(axis=1)
    is_small = (highest[is_open & (highest > 0)] < 1).groupby(symbols).mean() > 0.8
    return np.asarray(is_open & symbols.isin(is_small.index[is_small]))
