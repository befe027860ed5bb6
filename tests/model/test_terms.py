"""The signatures that spell out the terms stay in step with their table."""

import dataclasses
import inspect
import re

import pytest
import typer

import gpupricer as gp
from gpupricer.batch.options import OptionKeywords, Options
from gpupricer.chains.frames import ChainKeywords
from gpupricer.cli import app
from gpupricer.market.terms import Terms
from gpupricer.model.terms import REQUIRED, TERMS, TermKeywords

OPTIONS = {name: each.default for name, each in inspect.signature(Options.checked).parameters.items()}
DEFAULTS = {name: inspect.Parameter.empty if term.default is REQUIRED else term.default for name, term in TERMS.items()}


def defaults_of(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_price_and_implied_volatility():
    assert defaults_of(gp.price) == DEFAULTS | OPTIONS
    quoted = {"price" if name == "volatility" else name: default for name, default in DEFAULTS.items()}
    assert defaults_of(gp.implied_volatility) == quoted | OPTIONS


def test_the_typed_terms():
    assert {field.name for field in dataclasses.fields(Terms)} == {"count", "pace", *TERMS}


def test_the_keywords_that_an_editor_completes():
    assert TermKeywords.__optional_keys__ == TERMS.keys()
    assert OptionKeywords.__optional_keys__ == OPTIONS.keys()
    assert ChainKeywords.__optional_keys__ >= TERMS.keys() | OPTIONS.keys()


@pytest.mark.parametrize("name", TERMS)
def test_each_term_is_documented_and_has_a_flag(name):
    arguments = gp.price.__doc__.partition("Args:")[2]
    assert name in re.findall(r"\w+", " ".join(re.findall(r"(?m)^ +([\w, ]+):", arguments)))
    commands = typer.main.get_command(app).commands
    assert all(name in [each.name for each in commands[command].params] for command in ("price", "plot"))
