"""The entry points on Dask arrays."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from batches import mixed_batch, refuse_to_compute

import gpupricer as gp

PUT = {"kind": "put", "strike": 100, "expiry": 0.5, "rate": 0.04}


def test_arrays_stay_lazy_and_match_one_process(client):
    terms = mixed_batch(30)
    lazy = terms | {
        "strike": da.from_array(terms["strike"], 7),
        "dividends": da.from_array(terms["dividends"], (11, 2, 1)),
    }
    spots = np.array([[100.0], [-1]])
    with dask.config.set(scheduler=refuse_to_compute):
        result = gp.price(**lazy | {"spot": spots}, greeks=True, errors="coerce")
        quotes = gp.price(**PUT, spot=da.full(9, 100, chunks=4), volatility=0.3).price
        implied = gp.implied_volatility(price=quotes, **PUT, spot=100)
    with dask.config.set(scheduler=client):
        expected = gp.price(**terms | {"spot": spots}, greeks=True, errors="coerce")
        pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), atol=1e-7)
        assert implied.volatility.compute() == pytest.approx([0.3] * 9, abs=5e-4)
