"""The command line, as a user runs it."""

import io
import re
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
from batches import quoted_chain
from planted import MONTHLIES, planted_chain
from tables import table

import gpupricer as gp
from gpupricer.cli import main

CHAIN = "kind,spot,strike,expiry,volatility,note\nput,10,10,0.25,0.4,=1+1\nput,10,10,0.25,40,[red]\x1b[2J\n"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command in a folder that has chain.csv, and returns its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)
    (tmp_path / "chain.csv").write_text(CHAIN)

    def run(command, is_terminal=False):
        monkeypatch.setattr(sys, "argv", ["gpupricer", *command.split()])
        monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "time",
    ["--expiry 0.2", "--as-of 2025-01-06 --expiration 2025-03-20 --dividend 2025-03-21:1"],
    ids=["years", "dates"],
)
def test_one_contract(run, time):
    code, output, _ = run(f"price --kind c --spot 100 --strike 100 {time} --volatility 20% --rate 0")
    assert code == 0
    assert pd.read_csv(io.StringIO(output)).price[0] == pytest.approx(3.567059, abs=1e-6)  # 100·erf(σ√T / √8)


@pytest.mark.parametrize(("method", "slack"), [("auto", 1e-5), ("crank-nicolson", 1e-4)])
def test_one_contract_with_dividends_loads_nothing_heavy(method, slack):
    row = table("dividends").query("exercise == 'american' and kind == 'put'").iloc[0]
    flags = [f"--{name}={row[name]}" for name in ("kind", "spot", "strike", "expiry", "volatility", "rate")]
    flags += [f"--dividend={pair}" for pair in row.dividends.split(";")]
    program = "import sys; sys.modules.update(scipy=None, pandas=None, numba=None); import gpupricer.cli as c; c.main()"
    output = subprocess.check_output([sys.executable, "-c", program, "price", f"--method={method}", *flags])
    found = pd.read_csv(io.BytesIO(output)).price[0]
    assert found == pytest.approx(row.value, abs=slack * max(row.spot, row.strike))


def test_a_pipe_gets_csv_and_bad_rows_stay(run):
    code, output, messages = run("price chain.csv --rate 10%")
    priced = pd.read_csv(io.StringIO(output))
    assert code == 0
    assert priced.price[0] == pytest.approx(0.692299, abs=1e-4)
    assert priced.status.tolist() == ["ok", "invalid_input"]
    assert "1 ok, 1 invalid_input" in messages
    assert run("price chain.csv --rate 10% --strict")[0] == 1


def test_a_terminal_gets_a_table_without_escape_sequences(run, tmp_path):
    (tmp_path / "chain.csv").write_text(CHAIN.replace("put,10,10,0.25,40", "[b]\x1b[2J,10,10,0.25,0.4"))
    _, output, messages = run("price chain.csv --rate 10%", is_terminal=True)
    assert "0.6923" in output
    assert "[b]\\x1b[2J" in output
    assert "\x1b[2J" not in output + messages


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CHAIN.encode())))
    assert len(run("price - --rate 10% --method binomial --steps 50")[1].splitlines()) == 3


@pytest.mark.parametrize(
    ("suffix", "load"),
    [("csv", pd.read_csv), ("parquet", pd.read_parquet), ("xlsx", pd.read_excel), ("json", pd.read_json)],
)
def test_output_by_extension(run, tmp_path, suffix, load):
    assert run(f"price chain.csv --rate 10% --output out.{suffix}")[0] == 0
    assert load(f"out.{suffix}").price[0] == pytest.approx(0.692299, abs=1e-4)
    assert len(list(tmp_path.iterdir())) == 2


def test_text_never_becomes_a_formula(run):
    assert "'=1+1" in run("price chain.csv --rate 10%")[1]
    run("price chain.csv --rate 10% --output out.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook("out.xlsx").active[2] if cell.value == "=1+1"} == {"s"}


@pytest.mark.parametrize("output", ["out.csv", "parts/"])
def test_a_misreading_is_the_summarys_last_word_before_the_output(run, tmp_path, output):
    (tmp_path / "puts.csv").write_text("strike,bid,ask\n95,1,1.1\n100,3,3.1\n105,6,6.1\n")
    code, _, messages = run(f"implied puts.csv --kind call --spot 100 --expiry 0.1 --rate 4% --output {output}")
    assert code == 0
    assert re.match(r"warning: the chain may be misread: .*--kind put", messages.splitlines()[-2])


def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def fail_halfway(frame, separator):
        yield b"half"
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("gpupricer.files.writing.delimited.delimited", fail_halfway)
    code, _, messages = run("price chain.csv --rate 10% --output out.csv")
    assert (code, (tmp_path / "out.csv").read_text(), len(list(tmp_path.iterdir()))) == (2, "old", 2)
    assert "No space left" in messages


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("price chain.csv", "--rate"),
        ("price absent.csv --rate 1%", "absent.csv: it cannot be opened"),
        ("price chain.csv --rate 1% --output chain.csv", "is an input"),
        ("price chain.csv --rate 1% --output nowhere/out.csv", "folder that exists"),
        ("price chain.csv --rate 1% --output out.doc", ".parquet"),
        ("price chain.csv --rate five", "no column"),
        ("price chain.csv --rate 5", "give 0.05 for 5%"),
        ("price chain.csv --rate 1% --dividend 0.47", "2025-11-10:0.26"),
        ("price chain.csv --rate 1% --steps 5", "--method"),
        ("price --kind put --spot 100", "--strike, --expiry, --volatility, --rate"),
        ("price --kind put --spot 100 --strike 100 --expiry 1 --volatility 20 --rate 0", "give 0.20 for 20%"),
    ],
)
def test_wrong_use_gets_one_message(run, command, words):
    code, output, messages = run(command)
    assert (code, output, len(messages.splitlines())) == (2, "", 1)
    assert words in messages


def test_plot_and_study(run, tmp_path):
    assert run("plot tree --kind put --spot 10 --strike 10 --expiry 1 --volatility 20% --rate 5% --steps 3")[0] == 0
    assert "4.816" in run("study approximations --output study.png")[1]
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("tree.png", "study.png"))


def test_implied_on_a_file_and_on_one_contract(run, tmp_path):
    quoted_chain().drop(columns="dividend_yield").to_csv("quotes.csv", index=False)
    code, output, messages = run("implied quotes.csv --rate 5% --dividend-yield implied --plot smile.png --units desk")
    assert code == 0
    assert pd.read_csv(io.StringIO(output)).implied_volatility[20] == pytest.approx(0.3, abs=5e-4)
    assert "yields implied for 4 of 4 expirations" in messages
    assert (tmp_path / "smile.png").exists()
    output = run("implied --price 0.692299 --kind put --spot 10 --strike 10 --expiry 0.25 --rate 10%")[1]
    assert pd.read_csv(io.StringIO(output)).implied_volatility[0] == pytest.approx(0.4, abs=5e-4)


@pytest.mark.parametrize(
    ("flags", "terms"),
    [
        ("--forward 101", {"forward": 101}),
        ("--spot 100 --volatility 3m:30%,2:20%", {"spot": 100, "volatility": {"3m": 0.3, 2: 0.2}}),
        ("--spot 100 --event 0.1:6% --event 0.6:0.05", {"spot": 100, "events": [(0.1, 0.06), (0.6, 0.05)]}),
        ("--spot 100 --events events.csv", {"spot": 100, "events": [(0.1, 0.06)]}),
        (
            "--spot 100 --proportional-dividends 0.1:1%;0.6:1%",
            {"spot": 100, "proportional_dividends": [(0.1, 0.01), (0.6, 0.01)]},
        ),
        (
            "--spot 100 --dividend 0.5:3 --dividend-model escrowed",
            {"spot": 100, "dividends": [(0.5, 3)], "dividend_model": "escrowed"},
        ),
        ("--spot 100 --as-of 2025-03-03T09:30 --exercise-from 2025-09-02", {"spot": 100, "exercise_from": 183 / 365}),
    ],
)
@pytest.mark.parametrize("file", ["", "put.csv"])
def test_the_terms_of_the_market(run, tmp_path, flags, terms, file):
    (tmp_path / "events.csv").write_text("date,deviation\n0.1,6%\n")
    (tmp_path / "put.csv").write_text("kind,strike,expiry\nput,110,1\n")
    code, output, messages = run(f"price {file} --kind put --strike 110 --expiry 1 --volatility 20% --rate 4% {flags}")
    expected = gp.price(**{"kind": "put", "strike": 110, "expiry": 1, "volatility": 0.2, "rate": 0.04} | terms).price
    assert code == 0, messages
    assert pd.read_csv(io.StringIO(output)).price[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("truth", "flags", "words"),
    [
        ({"dividends": [("2025-04-01", 1)]}, "", "point to a dividend of 1.00 ± 0.0"),
        ({"dividends": [("2025-04-01", 1)]}, "--dividend 2025-04-01:1", None),
        ({"spot": 100.8}, "--dividend-yield implied", "point to 100.8"),
        ({"dividend_yield": 0.03}, "", "point to a yield of 3.0"),
        ({"dividend_yield": 0.03}, "--dividend-yield implied", None),
    ],
)
def test_the_summary_says_what_the_quotes_point_to(run, truth, flags, words):
    expirations = ["2025-03-07", "2025-03-14", "2025-03-21", "2025-04-17", "2025-05-16"]
    chain = pd.MultiIndex.from_product([expirations, range(94, 108), ["call", "put"]])
    chain = chain.to_frame(index=False, name=["expiration", "strike", "kind"]).assign(as_of="2025-03-03", spot=100)
    quotes = gp.price_chain(chain, rate=0.04, volatility=0.3, **truth).price
    chain.assign(bid=quotes, ask=quotes).to_csv("quotes.csv", index=False)
    notes = [
        line for line in run(f"implied quotes.csv --rate 4% {flags}")[2].splitlines() if "the quotes point" in line
    ]
    assert len(notes) == bool(words)
    assert all(words in note and "implied" in note for note in notes)


def test_a_fit_says_how_much_is_inside_and_draws_it(run, tmp_path):
    quoted_chain().drop(columns="dividend_yield").to_csv(tmp_path / "quotes.csv", index=False)
    code, output, messages = run("fit quotes.csv --rate 5% --greeks all --plot fit.svg")
    fitted = pd.read_csv(io.StringIO(output))
    assert code == 0
    assert fitted.price.between(fitted.bid, fitted.ask).all()
    assert fitted.exercise_now.dtype == bool
    assert "100.0% of 168 two-sided quotes" in messages
    assert "1 of 2 underlyings" in (tmp_path / "fit.svg").read_text()


def test_a_saved_market_prices_a_chain_and_one_contract(run, tmp_path):
    chain = quoted_chain().drop(columns="dividend_yield")
    chain[chain.symbol == "AAA"].to_csv(tmp_path / "one.csv", index=False)
    code, output, messages = run("fit one.csv --rate 5% --save-market aaa.json")
    assert (code, "wrote aaa.json" in messages) == (0, True)
    priced = pd.read_csv(io.StringIO(run("price one.csv --market aaa.json")[1]))
    assert priced.price.to_numpy() == pytest.approx(pd.read_csv(io.StringIO(output)).price, abs=1e-6)
    expected = gp.load_market(tmp_path / "aaa.json").price(kind="put", strike=97.3, expiry="2025-05-02").price
    for when in ("--expiration 2025-05-02", "--expiry 2025-05-02", "--expiry 60d"):
        one = pd.read_csv(io.StringIO(run(f"price --market aaa.json --kind put --strike 97.3 {when} --greeks")[1]))
        assert (one.price[0], one.status[0]) == (pytest.approx(expected), "ok")
    (tmp_path / "cut.json").write_text((tmp_path / "aaa.json").read_text()[:500])
    for command, message in {
        "price one.csv --market cut.json": "cut.json is damaged",
        "price one.csv --market aaa.json --spot 90": "the market sets spot",
        "price one.csv --market aaa.json --as-of 2025-03-04": "the market sets as_of",
        "price --market aaa.json --kind put": "still needs --strike, --expiration or --expiry",
        "fit one.csv --rate 5% --save-market one.txt": ".json",
        "fit one.csv --rate 5% --save-market m.json -o parts/": "--save-market is for one chain file",
    }.items():
        code, _, messages = run(command)
        assert (code, message in messages) == (2, True), command


def test_several_markets_go_in_a_folder(run, tmp_path):
    quoted_chain().to_csv(tmp_path / "quotes.csv", index=False)
    assert "give a folder" in run("fit quotes.csv --rate 5% --save-market both.json")[2]
    fitted = pd.read_csv(io.StringIO(run("fit quotes.csv --rate 5% --save-market markets/")[1]))
    assert sorted(path.name for path in (tmp_path / "markets").iterdir())[0] == "AAA_2025-03-03T160000.json"
    assert run("price quotes.csv --market markets -o priced/")[0] == 0
    assert pd.read_parquet(tmp_path / "priced").price.to_numpy() == pytest.approx(fitted.price, abs=1e-6)


def test_a_file_s_spot_yields_and_a_flag_s_holds(run, tmp_path):
    chain = quoted_chain().drop(columns="dividend_yield").query("symbol == 'AAA'")
    chain.assign(spot=103.0).to_csv(tmp_path / "stale.csv", index=False)
    code, output, messages = run("fit stale.csv --rate 5% --strict")
    assert pd.read_csv(io.StringIO(output)).spot.to_numpy() == pytest.approx(chain.spot, abs=0.1)
    assert (code, "warning: AAA 2025-03-03: the quotes contradict the spot of 103" in messages) == (0, True)
    code, output, messages = run("fit stale.csv --rate 5% --spot 105 --strict")
    assert set(pd.read_csv(io.StringIO(output)).spot) == {105}
    assert (code, "poor_fit" in messages, "leave out spot= (--spot)" in messages) == (1, True, True)


def test_a_fit_of_one_kind_without_its_column_is_drawn(run, tmp_path):
    (tmp_path / "calls.csv").write_text("strike,expiry,bid,ask\n90,0.25,11.7,11.9\n100,0.25,5.4,5.6\n110,0.25,1.9,2\n")
    for command in ("fit", "implied"):
        assert run(f"{command} calls.csv --kind call --spot 100 --rate 4% --plot {command}.svg")[0] == 0
        assert (tmp_path / f"{command}.svg").exists()


def test_one_call_on_the_eve_of_an_ex_date_is_exercised(run):
    dates = "--as-of 2025-03-07 --expiration 2025-03-14 --dividend 2025-03-10:1"
    _, output, _ = run(f"price --kind call --spot 100 --strike 96 --volatility 15% --rate 4% {dates} --greeks all")
    assert pd.read_csv(io.StringIO(output))[["price", "delta", "exercise_now"]].to_numpy().tolist() == [[4, 1, True]]


@pytest.mark.parametrize("greeks", ["--greeks", "--greeks=all"])
def test_a_table_fits_a_terminal_and_splits_nothing(run, tmp_path, monkeypatch, greeks):
    monkeypatch.setenv("COLUMNS", "80")
    quoted_chain().to_csv(tmp_path / "quotes.csv", index=False)
    _, output, messages = run(f"price quotes.csv --rate 5% {greeks}", is_terminal=True)
    header, _, *lines = re.sub(r"\x1b\[\d+m", "", output).splitlines()
    assert all(len(line) <= 80 and len(line.split()) == len(header.split()) for line in lines)
    assert ("no room for" in messages) == ("all" in greeks)


@pytest.mark.parametrize("width", [80, 120])
def test_a_terminal_gets_the_market_and_a_pipe_every_row(run, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    chain = planted_chain(expirations=MONTHLIES[:6], dividends=[("2025-05-07", 1.5)])
    chain.to_csv("quotes.csv", index=False)
    code, output, messages = run("fit quotes.csv", is_terminal=True)
    lines = re.sub(r"\x1b\[\d+m", "", output).splitlines()
    assert (code, lines[0], max(map(len, lines)) <= width) == (0, "Market of ZZQ at 2025-03-03 16:00 EST", True)
    assert re.search(r"rate +(3\.[6-9]|4\.[0-3])\d% ± ", output)
    assert re.search(r"dividends +1\.[45]\d ± 0\.\d\d on 2025-05-", output)
    assert [line[:10] for line in lines if line.startswith("2025-")] == MONTHLIES[:6]
    assert ("no room for" in messages) == (width == 80)
    _, piped, messages = run("fit quotes.csv")
    assert len(pd.read_csv(io.StringIO(piped))) == len(chain)
    assert "implied, ± a standard error: rate " in messages


def test_the_flags_for_what_is_implied(run):
    market = {"dividends": [("2025-05-07", 1.5)], "events": [("2025-04-24 16:30", 0.07)]}
    planted_chain(expirations=MONTHLIES[:6], **market).to_csv("quotes.csv", index=False)
    code, output, messages = run(
        "implied quotes.csv --rate implied --dividends implied --event 2025-04-24T16:30:implied"
    )
    found = pd.read_csv(io.StringIO(output)).iloc[-1]
    assert (code, found.rate) == (0, pytest.approx(0.04, abs=0.005))
    assert float(found.dividends.split(";")[0].rsplit(":", 1)[1]) == pytest.approx(1.5, rel=0.1)
    assert re.search(r"a deviation of [67]\.\d\d% .* or an expected absolute move of 5\.\d%", messages)
    assert pd.read_csv(io.StringIO(run("fit quotes.csv --dividends none")[1])).dividends.isna().all()
    code, _, messages = run("price --kind put --spot 9 --strike 9 --expiry 1 --volatility 20% --rate implied")
    assert (code, "one contract cannot imply its rate" in messages) == (2, True)


def test_one_contract_on_a_trading_clock(run):
    terms = "--kind call --exercise european --spot 6000 --strike 6000 --rate 4% --price 25.1207"
    dates = "--as-of 2026-03-13T16:00 --expiration 2026-03-16"
    row = pd.read_csv(io.StringIO(run(f"implied {terms} {dates} --clock trading:closed_day=0")[1])).iloc[0]
    assert row.implied_volatility == pytest.approx(0.16, abs=1e-4)
    code, _, messages = run(f"implied {terms} {dates} --clock business")
    assert (code, "give 'calendar', 'trading'" in messages) == (2, True)


@pytest.mark.parametrize("where", ["--threads 2", "--scheduler"])
def test_term_structures_of_a_folder(run, tmp_path, request, where):
    (tmp_path / "days").mkdir()
    for day, level in (("2025-03-04", 0.3), ("2025-03-03", 0.2)):
        chain = planted_chain(expirations=MONTHLIES[:4], level=level, as_of=day)
        chain.to_csv(f"days/{day}.csv", index=False)
    where += f" {request.getfixturevalue('client').scheduler.address}" if where == "--scheduler" else ""
    for _ in range(2):  # the second run finds the first one's output among the chains
        command = f"term-structure days --expiry 30d,60d -o days/history.csv --plot days/history.svg --strict {where}"
        assert run(command)[0] == 0
    history = pd.read_csv("days/history.csv")
    assert history.as_of.str[:10].tolist() == ["2025-03-03"] * 2 + ["2025-03-04"] * 2
    assert history.atm_volatility.tolist() == pytest.approx([0.2, 0.2, 0.3, 0.3], abs=0.003)
    assert "60 days" in (tmp_path / "days" / "history.svg").read_text()
    assert "2025-04-17" in run("term-structure days/2025-03-03.csv", is_terminal=True)[1]


def test_one_contract_with_all_greeks(run):
    flags = "--kind put --spot 50 --strike 100 --expiry 1 --volatility 20% --rate 5%"
    row = pd.read_csv(io.StringIO(run(f"price {flags} --greeks all --units desk")[1])).iloc[0]
    assert (row.price, row.vanna, row.exercise_now) == (50, 0, True)


def test_a_dash_is_standard_output(run, tmp_path):
    assert len(pd.read_csv(io.StringIO(run("price chain.csv --rate 10% --output -")[1]))) == 2
    assert not (tmp_path / "-").exists()


def test_a_replaced_file_keeps_its_permissions_and_old_drafts_go(run, tmp_path, monkeypatch):
    (tmp_path / "out.csv").touch()
    (tmp_path / "out.csv").chmod(0o640)
    with monkeypatch.context() as killed:  # the draft is written, and neither renamed nor removed
        killed.setattr("os.replace", lambda *_: None)
        killed.setattr("pathlib.Path.unlink", lambda *_, **__: None)
        run("price chain.csv --rate 10% -o out.csv")
    assert len(list(tmp_path.glob(".*draft*"))) == 1
    run("price chain.csv --rate 10% -o out.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chain.csv", "out.csv"]
    assert (tmp_path / "out.csv").stat().st_mode & 0o777 == 0o640


def test_standard_input_is_never_replaced_and_a_closed_pipe_is_no_fault(tmp_path):
    (path := tmp_path / "chain.csv").write_text(
        "kind,spot,strike,expiry,volatility\n" + "put,10,10,0.25,0.4\n" * 20_000
    )
    command, before = [sys.executable, "-m", "gpupricer", "price", "-", "--rate", "0"], path.read_text()
    with path.open() as source:
        assert subprocess.run([*command, "-o", path], stdin=source, capture_output=True).returncode == 2
    assert path.read_text() == before
    with (
        path.open() as source,
        subprocess.Popen([*command, "--strict"], stdin=source, stdout=subprocess.PIPE) as process,
    ):
        process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0


def test_several_files_report_each_assumption_once(run, tmp_path):
    (tmp_path / "other.csv").write_text("symbol,kind,spot,strike,expiry,volatility\nXSP,put,10,10,0.25,0.4\n")
    messages = run("price chain.csv other.csv --rate 10% --output priced/")[2]
    assert [messages.count(note) for note in ("american, assumed", "european, from the symbol")] == [1, 1]
