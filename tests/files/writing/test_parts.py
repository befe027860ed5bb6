"""Folders of parts, made here and on a cluster."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from batches import quoted_chain

import gpupricer as gp

PUT = {"kind": "put", "strike": 100, "expiry": 0.5, "rate": 0.04}
SLOW = "--rate 4% --method crank-nicolson --space-steps 1000"
FILES, ROWS = 12, 256


@pytest.fixture
def folder(tmp_path):
    """With chains/*.parquet, whose rows are numbered in `id`."""
    (tmp_path / "chains").mkdir()
    for number, ids in enumerate(np.arange(FILES * ROWS).reshape(FILES, ROWS)):
        rows = pd.DataFrame({"id": ids, **PUT, "spot": 80 + ids / 100, "volatility": 0.3})
        rows.to_parquet(tmp_path / "chains" / f"{number:02}.parquet", row_group_size=100)
    return tmp_path


def start(folder, flags, command="price"):
    arguments = [sys.executable, "-m", "gpupricer", command, "chains/*.parquet", "--output", "priced/", *flags.split()]
    return subprocess.Popen(arguments, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True)


def finish(process):
    messages = process.communicate(timeout=200)[1]
    return process.returncode, messages


def wait_for_a_part(folder, process):
    while not (parts := list(folder.glob("priced/part-*"))):
        assert process.poll() is None, finish(process)
        time.sleep(0.01)
    assert len(parts) < FILES


def assert_whole(folder):
    priced = pd.read_parquet(folder / "priced")
    assert priced.id.tolist() == list(range(FILES * ROWS))
    assert priced.price.to_numpy() == pytest.approx(gp.price(**PUT, spot=priced.spot, volatility=0.3).price, abs=2e-3)


def test_a_worker_killed_in_mid_job_loses_no_row(client, folder):
    victim = next(iter(client.run(os.getpid).values()))
    process = start(folder, f"{SLOW} --scheduler {client.scheduler.address}")
    wait_for_a_part(folder, process)
    os.kill(victim, signal.SIGKILL)
    code, messages = finish(process)
    assert code == 0, messages
    assert f"{FILES * ROWS:,} ok" in messages
    assert_whole(folder)


def test_a_killed_command_is_finished_by_running_it_again(folder):
    process = start(folder, f"{SLOW} --workers 2")
    wait_for_a_part(folder, process)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listening = {each.laddr.ip for member in family for each in member.net_connections() if each.status == "LISTEN"}
    os.killpg(process.pid, signal.SIGKILL)
    finish(process)
    assert listening == {"127.0.0.1"}
    kept = {part: part.stat().st_mtime_ns for part in folder.glob("priced/part-*")}
    assert 0 < len(kept) < FILES
    assert (folder / "priced" / "_unfinished").exists()

    code, messages = finish(start(folder, f"{SLOW} --workers 2"))
    assert code == 0, messages
    assert f"{FILES * ROWS:,} ok" in messages
    assert kept == {part: part.stat().st_mtime_ns for part in kept}
    assert len(list((folder / "priced").iterdir())) == FILES + 1
    assert_whole(folder)


def test_parts_from_other_options_or_inputs_are_not_mixed(folder):
    assert finish(start(folder, "--rate 4%"))[0] == 0
    assert "other settings" in finish(start(folder, "--rate 5%"))[1]
    (folder / "chains" / "03.parquet").unlink()
    assert "other inputs" in finish(start(folder, "--rate 4%"))[1]
    assert_whole(folder)


def test_a_folder_of_format_1_is_finished(folder):
    """The manifest is spelt out, because every later version has to accept this very text."""
    flags = "--rate 3m:4%,1:4% --dividend 0.9:1 --method binomial --steps 2000 --column strike=strike"
    sources = sorted((folder / "chains").resolve().iterdir())
    settings = {
        "command": "price",
        "rate": {"3m": "4%", "1": "4%"},
        "dividends": [[0.9, 1.0]],
        "method": "binomial",
        "steps": 2000,
        "columns": {"strike": "strike"},
        "greeks": False,
        "units": "model",
    }
    inputs = [[str(source), source.stat().st_size, source.stat().st_mtime_ns] for source in sources]
    (folder / "priced").mkdir()
    (folder / "priced" / "_gpupricer.json").write_text(
        json.dumps({"format": 1, "inputs": inputs, "settings": settings})
    )
    pd.DataFrame({"status": ["ok"]}).to_parquet(folder / "priced" / "part-000000-000000.parquet")
    code, messages = finish(start(folder, flags))
    assert code == 0, messages
    assert f"wrote {FILES - 1} of {FILES} parts" in messages


def test_columns_in_the_names_of_folders(tmp_path):
    chain = pd.DataFrame({"symbol": ["AAA", "SPX"], **PUT, "spot": 80, "volatility": 0.3})
    chain.to_parquet(tmp_path / "chains", partition_cols=["symbol"])
    subprocess.run([sys.executable, "-m", "gpupricer", "price", "chains", "-o", "priced/"], cwd=tmp_path, check=True)
    priced = pd.read_parquet(tmp_path / "priced")
    assert priced[["symbol", "exercise"]].to_numpy().tolist() == [["AAA", "american"], ["SPX", "european"]]


def test_an_implied_yield_across_files(client, tmp_path):
    (tmp_path / "chains").mkdir()
    for kind, rows in quoted_chain().groupby("kind"):
        rows.to_parquet(tmp_path / "chains" / f"{kind}.parquet")
    flags = f"--rate 5% --dividend-yield implied --scheduler {client.scheduler.address}"
    code, messages = finish(start(tmp_path, flags, "implied"))
    assert code == 0, messages
    found = pd.read_parquet(tmp_path / "priced")
    assert found.dividend_yield.to_numpy() == pytest.approx(found.input_dividend_yield, abs=1e-4)


def test_workers_find_a_file_of_dividends_by_a_relative_path(client, folder):
    (folder / "paid.csv").write_text("ex_date,amount\n0.9,1\n")  # after expiry
    code, messages = finish(start(folder, f"--rate 4% --dividends paid.csv --scheduler {client.scheduler.address}"))
    assert code == 0, messages
    assert_whole(folder)


def test_an_unreadable_file_and_an_absent_scheduler_are_named(folder):
    with socket.socket() as silent:  # bound, so that nothing else can answer on its port
        silent.bind(("127.0.0.1", 0))
        code, messages = finish(start(folder, f"--rate 4% --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}"))
    assert (code, len(messages.splitlines())) == (2, 1)
    assert "no Dask scheduler answers" in messages
    (folder / "chains" / "05.parquet").write_bytes(b"PAR1 and no more")
    code, messages = finish(start(folder, "--rate 4%"))
    assert (code, len(messages.splitlines())) == (2, 1)
    assert "05.parquet" in messages


def test_batches_with_and_without_a_time_of_day_share_a_part(tmp_path):
    quoted = np.where(np.arange(140_000) < 135_000, "2025-03-03", "2025-03-03 10:00")
    chain = pd.DataFrame({"kind": "call", "spot": 100, "strike": 100, "as_of": quoted, "expiration": "2025-03-04"})
    (tmp_path / "chains").mkdir()
    chain.to_parquet(tmp_path / "chains" / "0.parquet")
    code, messages = finish(start(tmp_path, "--rate 4% --volatility 20%"))
    assert code == 0, messages
    assert pd.read_parquet(tmp_path / "priced").expiry.iloc[[0, -1]].tolist() == pytest.approx([1 / 365, 1.25 / 365])


@pytest.mark.parametrize("flags", ["", "--workers 2"])
def test_a_fit_gathers_each_day_from_all_the_files(tmp_path, flags):
    days = [quoted_chain().assign(as_of=pd.Timestamp(day)) for day in ("2025-03-03", "2025-03-04")]
    chain = pd.concat(days).drop(columns="dividend_yield").sample(frac=1, random_state=0).reset_index(drop=True)
    (tmp_path / "chains").mkdir()
    for number, rows in chain.groupby(chain.index // 120):
        rows.to_parquet(tmp_path / "chains" / f"{number}.parquet")
    process = start(tmp_path, f"--rate 5% {flags}", "fit")
    messages = process.communicate(timeout=200)[1]
    assert process.returncode == 0, messages
    assert "two-sided quotes have the price inside" in messages
    expected = pd.concat([gp.fit_chain(rows, rate=0.05) for _, rows in chain.groupby(["symbol", "as_of"])]).sort_index()
    assert pd.read_parquet(tmp_path / "priced").price.to_numpy() == pytest.approx(expected.price, abs=1e-8)
