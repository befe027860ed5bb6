"""Ten million contracts in memory and through Dask, reading and writing a million rows, and the command's start-up."""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from timing import print_table, table, terms_of, time_ratio, timed

import gpupricer as gp
from gpupricer.files.writing.files import write_chain

ONE = "price --kind put --spot 100 --strike 100 --expiry 0.5 --volatility 20% --rate 5%"
# Prints the seconds of the call and the process's peak memory, inputs included.
IN_MEMORY = """
import resource, sys, time, numpy as np, gpupricer as gp
from timing import table, terms_of
terms = terms_of(table("vanilla"))
del terms["exercise"]
terms["kind"] = terms["kind"].astype("U4")
gp.price(**terms)
terms = {name: np.resize(values, int(sys.argv[1])) for name, values in terms.items()}
start = time.perf_counter()
gp.price(**terms, threads=1)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""


def command(line, folder, **environment):
    """Seconds in all, and seconds of work as the summary gives them."""
    start = time.perf_counter()
    arguments = [sys.executable, "-m", "gpupricer", *line.split()]
    run = subprocess.run(arguments, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return time.perf_counter() - start, float(re.search(r"in ([\d.]+) s", run.stderr)[1])


def in_memory():
    arguments = [sys.executable, "-c", IN_MEMORY]
    runs = [subprocess.check_output([*arguments, str(10**power)], cwd=Path(__file__).parent) for power in (6, 7)]
    (short, small), (long, large) = (map(float, run.split()) for run in runs)
    yield "`gp.price`, ten million over one million: time", f"{long / short:.1f}× ({long:.1f} s)"
    yield "the same: memory for each further contract, with inputs", f"{(large - small) / 9e6:.0f} bytes"


def working_memory():
    """The most that any of these calls allocates beyond its inputs and outputs."""
    peaks = []
    for name, count, options in [
        ("vanilla", 10**6, {"greeks": True}),
        ("vanilla", 30_000, {"method": "crank-nicolson"}),
        ("vanilla", 30_000, {"method": "binomial"}),
        ("dividends", 30_000, {}),
    ]:
        terms = {term: np.resize(values, (count, *values.shape[1:])) for term, values in terms_of(table(name)).items()}
        tracemalloc.start()
        result = gp.price(**terms, **options, threads=64)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.ok.all()
        peaks.append(peak - kept)
    yield "Memory beyond the inputs and outputs, with 64 threads", f"{max(peaks) / 1e6:.0f} MB"


def write_files(folder, files, rows):
    folder.mkdir()
    chain = table("vanilla").drop(columns=["dividends", "value"]).sample(rows, replace=True, random_state=0)
    for number in range(files):
        chain.assign(spot=100 + np.arange(rows) * 1e-9).to_parquet(folder / f"{number:02}.parquet", index=False)


def through_dask(folder):
    write_files(folder / "large", 10, 10**6)
    whole, work = command("price large/*.parquet -o a/ --workers 2 --memory-limit 1GB", folder)
    assert len(pd.read_parquet(folder / "a", columns=["price"]).dropna()) == 10**7
    yield "Ten million, Parquet to Parquet, two workers of 1 GB", f"{whole:.0f} s, of which {work:.0f} s of work"
    write_files(folder / "slow", 30, 12_000)
    runs = enumerate(("--threads 1", "--workers 1", "--workers 2") * 2)
    line = "price slow/*.parquet --method crank-nicolson"
    command(f"{ONE} --method crank-nicolson --backend numba", folder)
    times = [command(f"{line} -o b{number}/ {flags}", folder) for number, flags in runs]
    alone, one, two = np.minimum(times[:3], times[3:])
    text = "{:.2f}× for the whole command, {:.2f}× for the work"
    yield "Bound by pricing: time of one worker over no Dask", text.format(*one / alone)
    yield "Bound by pricing: speed of two workers over one", text.format(*one / two)


def reading(folder):
    chain = pd.read_csv(Path(__file__).parents[1] / "examples" / "made_up_chain.csv").sample(10**6, replace=True)
    chain.assign(volume=np.arange(10**6)).to_csv(path := folder / "million.csv", index=False)
    ours, theirs = (timed(lambda read=read: read(path), 3)[1] for read in (gp.read_chain, pd.read_csv))
    yield "`read_chain` of a million rows over `pandas.read_csv`", f"{ours / theirs:.1f}× ({ours:.1f} s)"


def writing(folder):
    """What `--output` does, for rows whose spots, volatilities, prices and Greeks all differ."""
    chain = gp.read_chain(Path(__file__).parents[1] / "examples" / "made_up_chain.csv").sample(10**6, replace=True)
    noise = np.random.default_rng(0).uniform(0.99, 1.01, 10**6)
    priced = gp.price_chain(chain, spot=chain.spot * noise, volatility=0.3 * noise, rate=0.043, greeks=True)
    arrow, cores = pa.Table.from_pandas(priced, preserve_index=False), pa.cpu_count()
    ratios = []
    for threads in (1, cores):
        pa.set_cpu_count(threads)
        ratios.append(
            time_ratio(
                lambda: write_chain(priced, folder / "a.csv"), lambda: pyarrow.csv.write_csv(arrow, folder / "b.csv"), 3
            )
        )
    yield (
        "Writing a million rows with Greeks as CSV over `pyarrow.csv`: one thread, all",
        "{:.1f}×, {:.1f}×".format(*ratios),
    )
    rows = priced[:10_000]
    ratio = time_ratio(
        lambda: rows.to_excel(folder / "b.xlsx", index=False, engine="openpyxl"),
        lambda: write_chain(rows, folder / "a.xlsx"),
        3,
    )
    yield "Writing 10,000 of them as a workbook: speed over pandas with openpyxl", f"{ratio:.0f}×"


def start_up(folder):
    lines = {
        "one contract": ONE,
        "the same with a dividend": f"{ONE} --dividend 0.2:1",
        "the same by Crank–Nicolson": f"{ONE} --method crank-nicolson",
        "the same with `--backend numba`, which compiles": f"{ONE} --backend numba",
    }
    for label, line in lines.items():
        first, *later = (command(line, folder, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(4))
        yield f"Command line, {label}: first run, later runs", f"{first:.1f} s, {sorted(later)[1]:.1f} s"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        parts = (
            in_memory(),
            working_memory(),
            *(part(Path(name)) for part in (reading, writing, start_up, through_dask)),
        )
        print_table(("Measure", "Result"), (row for part in parts for row in part))
