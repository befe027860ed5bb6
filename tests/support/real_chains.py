"""Vendors' real files belong to others, so they lie outside the project and their tests skip without them."""

from pathlib import Path

import pandas as pd
import pytest

import gpupricer as gp

FOLDER = Path(__file__).parents[3] / "shared" / "chains"
needs_real_chains = pytest.mark.skipif(not FOLDER.is_dir(), reason="the vendors' files are not here")
EXPECTED = pd.read_csv(FOLDER / "expected.csv", index_col="file") if FOLDER.is_dir() else pd.DataFrame()


def real_chain(name):
    return gp.read_chain(FOLDER / name, **EXPECTED.loc[name, ["spot", "as_of"]].dropna())
