"""Terms that only one exercise style uses, in a call without that style."""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Array, on_host
from gpupricer.batch.arguments import Batch
from gpupricer.batch.labels import Labels
from gpupricer.model.terms import TERMS, Exercise

STYLE_THAT_USES = {"exercise_times": Exercise.BERMUDAN, "exercise_from": Exercise.AMERICAN}


def unused_in(batch: Batch) -> list[str]:
    uses = STYLE_THAT_USES.items()
    return [name for name, style in uses if getattr(batch.layout, name) and batch.size and not batch.has_style(style)]


def unused_among(terms: Mapping[str, Array]) -> list[str]:
    """For a call that is run in parts. It warns once for the whole, and leaves these out of each part."""
    given = [name for name in STYLE_THAT_USES if not _is_default(name, terms.get(name))]
    styles = Labels("exercise").encode(on_host(terms.get("exercise", "american"))) if given else np.empty(0)
    return [name for name in given if styles.size and STYLE_THAT_USES[name] not in styles]


def without_unused(terms: Mapping[str, Array]) -> dict[str, Array]:
    unused = unused_among(terms)
    return {name: given for name, given in terms.items() if name not in unused}


def warning_for(name: str) -> str:
    style = Exercise.NAMES[STYLE_THAT_USES[name]]
    other = ", or exercise_from to delay an American's exercise" * (name == "exercise_times")
    return f"{name} is not used, because no contract is {style.capitalize()}; give exercise={style!r}{other}"


def _is_default(name: str, given: object) -> bool:
    return given is None or (isinstance(given, int | float) and given == TERMS[name].default)
