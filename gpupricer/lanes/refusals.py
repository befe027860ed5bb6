"""Says where in a program the thing is that cannot be compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

# A fault that shows in these is the fault of the program that called them.
_OWN_MODULES = ("gpupricer.lanes.", "gpupricer.backends.", "contextlib", "functools", "inspect", "numpy")


class Untraceable(TypeError):
    """A lane program does something that would not mean the same on every backend."""

    def __init__(self, file: str, line: int, reason: str) -> None:
        super().__init__(file, line, reason)

    def __str__(self) -> str:
        return "{}:{}: {}".format(*self.args)


@contextmanager
def refusals_located(statement: tuple[str, int] | None = None) -> Iterator[None]:
    """Gives an error the program's innermost line, or else the file and line of the statement that is being traced."""
    try:
        yield
    except Untraceable:
        raise
    except (TypeError, ValueError, NameError, AttributeError) as error:
        place = statement
        for frame, line in walk_tb(error.__traceback__):
            if not frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
                place = frame.f_code.co_filename, line
        if place is None:
            raise
        reason = str(error)
        if isinstance(error, NameError):
            reason += "; a variable that a loop or a branch introduces ends with it, so set it beforehand"
        raise Untraceable(*place, reason) from error
