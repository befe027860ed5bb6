"""The statements of a traced function, as they were when its module was imported."""

import ast
import linecache
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from gpupricer.lanes.refusals import Untraceable

_BLOCKS = ast.If, ast.While, ast.For
# Python runs these itself. It does so for the whole of an inner function, which therefore cannot branch on symbols.
_SIMPLE = ast.Assign, ast.AnnAssign, ast.AugAssign, ast.Expr, ast.Pass, ast.FunctionDef
_NEVER = {ast.NamedExpr: ":=", ast.Global: "global", ast.Nonlocal: "nonlocal", ast.Await: "await"}
_NEVER_OUTERMOST = {ast.Yield: "yield", ast.YieldFrom: "yield"}


class FunctionSource(NamedTuple):
    """Where a function is, with the lines of its whole file. They are read at import, for the file may change later."""

    file: str
    line: int
    name: str
    text: str

    @staticmethod
    def of(function: Callable[..., object]) -> "FunctionSource":
        code = function.__code__
        linecache.checkcache(code.co_filename)
        text = "".join(linecache.getlines(code.co_filename, function.__globals__))
        return FunctionSource(code.co_filename, code.co_firstlineno, code.co_name, text)


@cache
def body_of(source: FunctionSource) -> list[ast.stmt]:
    """Refuses a function that has any statement which the tracer does not know."""
    definition = _definitions(source.text).get((source.name, source.line))
    if definition is None:
        reason = f"the source of `{source.name}` cannot be read; install gpupricer with its .py files"
        raise Untraceable(source.file, source.line, reason)
    *earlier, last = definition.body
    for statement in definition.body if not isinstance(last, ast.Return) else [*earlier, *_as_expression(last)]:
        for node, what in _unknown_in(statement):
            raise Untraceable(source.file, node.lineno, f"a lane program cannot use {what}")
    return definition.body


@cache
def _definitions(text: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """By name and first line, which is that of the first decorator."""
    functions = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
    return {
        (each.name, each.decorator_list[0].lineno if each.decorator_list else each.lineno): each for each in functions
    }


def _as_expression(statement: ast.Return) -> list[ast.stmt]:
    return [ast.copy_location(ast.Expr(statement.value), statement)] if statement.value else []


def _unknown_in(statement: ast.stmt) -> Iterator[tuple[ast.stmt | ast.expr, str]]:
    if isinstance(statement, _BLOCKS):
        if statement.orelse and not isinstance(statement, ast.If):
            yield statement, "`else` after a loop"
        heading = statement.iter if isinstance(statement, ast.For) else statement.test
        for inner in (ast.copy_location(ast.Expr(heading), heading), *statement.body, *statement.orelse):
            yield from _unknown_in(inner)
    elif isinstance(statement, ast.Return):
        yield statement, "`return` before its last statement"
    elif not isinstance(statement, _SIMPLE):
        yield statement, f"`{ast.unparse(statement).split()[0].rstrip(':')}`"
    else:
        never = _NEVER if isinstance(statement, ast.FunctionDef) else _NEVER | _NEVER_OUTERMOST
        for node in ast.walk(statement):
            if isinstance(node, ast.stmt | ast.expr) and type(node) in never:
                yield node, f"`{never[type(node)]}`"
