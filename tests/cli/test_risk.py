"""`gpupricer risk`, as a user runs it."""

import sys

import numpy as np
import pandas as pd
import pytest

import gpupricer as gp
from gpupricer.cli import main

BOOK = "Symbol,Quantity,Mark\nZZQ,100,100\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(book, *flags):
        (tmp_path / "book.csv").write_text(book)
        monkeypatch.setattr(sys, "argv", ["gpupricer", "risk", "book.csv", *flags])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


def test_the_tails_are_those_of_the_worst_moves(run):
    moves = {"day": [*range(100), "Total"], "ZZQ %": [*np.arange(-50, 50) / 10, -5]}
    pd.DataFrame(moves).to_csv("moves.csv", index=False)
    assert run(BOOK, "--moves", "moves.csv", "-o", "risk.xlsx")[0] == 0
    sheets = pd.read_excel("risk.xlsx", sheet_name=None)
    assert list(sheets) == ["summary", "positions", "ladder", "assignment", "value at risk"]
    tails = sheets["value at risk"][["value_at_risk", "expected_shortfall"]].to_numpy()
    assert tails == pytest.approx(np.array([[460, 480], [480, (500 + 490 + 240) / 2.5], [500, 500]]))
    assert sheets["ladder"]["volatility +0.05"].to_numpy() == pytest.approx(1e4 * sheets["ladder"].spot.to_numpy())


def test_a_saved_market_shows_an_assignment_and_every_total_says_what_it_lacks(run, tmp_path):
    terms = {"spot": 100, "rate": 0.04, "volatility": 0.25, "dividends": [("2025-03-10", 2)]}
    gp.Market(symbol="ZZQ", as_of="2025-03-03", **terms).save("zzq.json")
    book = BOOK + "ZZQ 2025-03-21 70 call,-1,30\nZZW,5,10\n"
    code, shown, said = run(book, "--market", "zzq.json", "--strict", "--plot", "risk.png", "-o", "risk.xlsx")
    assert (code, shown.count("2 of 3 positions"), "2025-03-07" in shown) == (1, 2, True)
    assert "ZZW is left out: no market" in said
    assert pd.read_excel("risk.xlsx", "left out").symbol.tolist() == ["ZZW"]
    assert (tmp_path / "risk.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("moves", "message"),
    [("ZZQ\n101.5\n", "line 2 has '101.5'"), ("SPY\n0.01\n", "no moves"), ("spot\n0.01\n", "too few")],
)
def test_wrong_moves_are_refused(run, tmp_path, moves, message):
    (tmp_path / "moves.csv").write_text(moves)
    code, _, said = run(BOOK, "--moves", "moves.csv")
    assert (code, message in said) == (2, True), said


def test_marks_need_a_rate(run):
    code, _, said = run(BOOK + "ZZQ 2025-03-21 100 call,-1,2\n", "--as-of", "2025-03-03")
    assert (code, "--rate" in said) == (2, True)
