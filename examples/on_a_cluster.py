"""Prices Parquet to Parquet on a Dask cluster. For a real one, pass its scheduler's address to `Client`.

It prints:

    ok    1296
"""

import tempfile
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

import gpupricer as gp

if __name__ == "__main__":
    chain = gp.read_chain(Path(__file__).with_name("made_up_chain.csv"))
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster), tempfile.TemporaryDirectory() as folder:
        dd.from_pandas(chain, npartitions=4).to_parquet(f"{folder}/chains")
        gp.price_chain(dd.read_parquet(f"{folder}/chains"), rate=0.043, greeks=True).to_parquet(f"{folder}/priced")
        print(dd.read_parquet(f"{folder}/priced").status.value_counts().compute().to_string())
