"""What the user says about a file, where the file does not say it or is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from gpupricer.errors import ChainError
from gpupricer.files.reading.column_meanings import SPELLINGS
from gpupricer.files.reading.column_names import NAMES
from gpupricer.market.calendars import calendar_named
from gpupricer.market.clock import checked_time
from gpupricer.model.terms import FRACTIONS, Exercise
from gpupricer.text.dates import parse_moment


@dataclass(frozen=True)
class Overrides:
    """The arguments of `read_chain`, checked. `given` has those that stand for a column."""

    given: Mapping[str, object] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    decimal: str | None = None
    percent: Mapping[str, bool] = field(default_factory=dict)
    encoding: str | None = None
    sheet: str | None = None

    @staticmethod
    def of(**arguments: Any) -> "Overrides":
        """From the keywords of `read_chain`."""
        given = {name: value for name, value in arguments.items() if value is not None}
        settings = {each.name: given.pop(each.name) for each in fields(Overrides) if each.name in given}
        return Overrides(given, **settings)

    def __post_init__(self) -> None:
        for argument, names, known in (("columns", self.columns, NAMES), ("percent", self.percent, FRACTIONS)):
            if unknown := [name for name in names if name not in known]:
                raise ChainError(f"{argument} has {unknown[0]!r}; give one of {', '.join(known)}")
        if self.decimal not in (None, ".", ","):
            raise ChainError(f"decimal is {self.decimal!r}; give '.' or ','")
        if str(self.given.get("exercise", "american")).lower() not in SPELLINGS["exercise"]:
            raise ChainError(f"exercise is {self.given['exercise']!r}; give one of {', '.join(Exercise.NAMES)}")
        checked_time(self.given.get("expiration_time"))
        if "calendar" in self.given:
            calendar_named(str(self.given["calendar"]))
        for name in self.given.keys() & {"as_of", "expiration"}:
            if parse_moment(str(self.given[name])) is parse_moment(str(self.given[name]), day_first=True) is None:
                raise ChainError(f"{name} is {self.given[name]!r}; give a date such as 2025-01-31")
