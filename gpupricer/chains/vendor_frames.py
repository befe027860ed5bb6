"""A frame that has a vendor's names, given to a chain function."""

import pandas as pd

from gpupricer.chains import ChainError
from gpupricer.chains.reading import interpret
from gpupricer.chains.reading.formats.frames import read_frame
from gpupricer.chains.reading.overrides import Overrides
from gpupricer.chains.reading.table import NoChain


def read_in_place_of(rows: pd.DataFrame, lacking: ChainError) -> pd.DataFrame:
    """Read as its file would be, each contract under the label of its row. If it is no chain, `lacking` is why."""
    try:
        frame = interpret(read_frame(rows), "", Overrides())
    except NoChain:
        raise lacking from None
    return frame.set_axis(rows.index.repeat(len(frame) // len(rows)))
