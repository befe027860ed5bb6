"""The chain functions on Dask frames."""

import dask
import dask.dataframe as dd
import pandas as pd
import pytest
from batches import quoted_chain, refuse_to_compute

import gpupricer as gp


@pytest.mark.parametrize("partitions", [1, 7])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (gp.price_chain, {"greeks": True, "dividends": {"AAA": [("2025-05-12", 1)]}}),
        (gp.implied_chain, {}),
        (gp.implied_chain, {"dividend_yield": "implied"}),
        (gp.implied_chain, {"spot": "implied"}),
        (gp.fit_chain, {"greeks": "all"}),
    ],
)
def test_frames_stay_lazy_and_match_one_process(client, function, options, partitions):
    chain = quoted_chain().sample(frac=1, random_state=0).reset_index(drop=True)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = function(dd.from_pandas(chain, npartitions=partitions), rate=0.05, **options)
    found = lazy.compute(scheduler=client)
    assert lazy.npartitions == partitions
    assert lazy.dtypes.to_dict() == found.dtypes.to_dict()
    pd.testing.assert_frame_equal(found, function(chain, rate=0.05, **options), check_dtype=False, atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"method": "guess"}, {"tolerance": 1}, {"backend": "tpu"}, {"rate": 5}, {"spot": "S"}]
)
def test_wrong_options_fail_before_any_task(options):
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(ValueError, match="give"):
        gp.price_chain(dd.from_pandas(quoted_chain(), npartitions=2), **{"rate": 0.05} | options)


def test_the_client_does_not_need_the_workers_backend():
    assert "price" in gp.price_chain(dd.from_pandas(quoted_chain(), npartitions=2), rate=0.05, backend="cupy").columns


def test_a_fit_keeps_any_index_and_each_partitions_rows():
    chain = quoted_chain().sample(frac=1, random_state=1)
    chain.index = pd.Index([f"row {place % 5}" for place in range(len(chain))], name="label")
    parts = dd.from_map(lambda rows: chain[rows], [slice(0, 7), slice(7, 7), slice(7, None)], meta=chain[:0])
    found = gp.fit_chain(parts, rate=0.05)
    assert found.map_partitions(len).compute().tolist() == [7, 0, len(chain) - 7]
    expected = gp.fit_chain(chain, rate=0.05)
    pd.testing.assert_frame_equal(found.compute(), expected, check_dtype=False, check_index_type=False, atol=1e-8)
