"""Runs a function on symbols. Python evaluates its expressions; only its loops and branches are interpreted here.

A loop or a branch on constants is decided now, and leaves no trace. One on symbols is written out as such, and its body
is run once.
"""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from types import CodeType, FunctionType
from typing import TypeAlias, TypeVar, cast

from gpupricer.lanes.refusals import refusals_located
from gpupricer.lanes.source import FunctionSource, body_of
from gpupricer.lanes.spans import Span
from gpupricer.lanes.state import Variable, Watch, captured_by
from gpupricer.lanes.symbols import Form, Symbol, as_symbol, emitter, is_compiling, operate
from gpupricer.lanes.values import Bundle

Function = TypeVar("Function", bound=Callable[..., Bundle])
_Variables: TypeAlias = dict[str, Variable]
_ITEM = "<item>"  # no variable can have this name


def traced(function: Function) -> Function:
    """Lets a function loop and branch on symbols. On arrays it runs as it stands."""
    source = FunctionSource.of(function)

    @wraps(function)
    def call(*arguments: Bundle, **keywords: Bundle) -> Bundle:
        if not is_compiling():
            return function(*arguments, **keywords)
        given = inspect.signature(function).bind(*arguments, **keywords)
        given.apply_defaults()
        return _TracedCall(cast(FunctionType, function), given.arguments).run(body_of(source))

    return cast(Function, call)


@cache
def _compiled(node: ast.stmt | ast.expr, file: str) -> CodeType:
    if isinstance(node, ast.expr):
        return compile(ast.Expression(node), file, "eval")
    return compile(ast.Module([node], []), file, "exec")


@cache
def _assignment(loop: ast.For) -> ast.stmt:
    """Of the next item to the loop's target."""
    return ast.fix_missing_locations(ast.copy_location(ast.Assign([loop.target], ast.Name(_ITEM, ast.Load())), loop))


class _Range:
    """A `range` with a symbol at one end."""

    def __init__(self, start: Bundle, stop: Bundle, step: Bundle = 1) -> None:
        if not isinstance(step, int) or step == 0:
            raise TypeError("the step of a range has to be a constant whole number other than 0")
        self.start, self.stop, self.step = as_symbol(start, Form.INDEX), as_symbol(stop, Form.INDEX), step

    def __iter__(self) -> Iterator[int]:
        raise TypeError("only a `for` statement can loop over a range whose ends are not constants")

    def __bool__(self) -> bool:
        raise TypeError("a range whose ends are not constants is no condition; compare its ends")


def _range(*arguments: Bundle) -> range | _Range:
    if not any(isinstance(each, Symbol) for each in arguments):
        return range(*arguments)
    return _Range(*arguments) if len(arguments) > 1 else _Range(0, *arguments)


class _TracedCall:
    """One call of a traced function."""

    def __init__(self, function: FunctionType, arguments: dict[str, Bundle]) -> None:
        code = function.__code__
        self._file = code.co_filename
        self._locals = {*code.co_varnames, *code.co_cellvars}
        outer = {name: value for name, value in function.__globals__.items() if name not in self._locals}
        self._names = {"range": _range} | outer | dict(captured_by(function)) | arguments
        self._watches: list[Watch] = []  # one for each block of the target's code that is open

    def run(self, body: list[ast.stmt]) -> Bundle:
        *earlier, last = body
        if not isinstance(last, ast.Return):
            return self._block(body)
        self._block(earlier)
        return last.value and self._evaluate(last.value)

    def _evaluate(self, node: ast.stmt | ast.expr) -> Bundle:
        value = eval(_compiled(node, self._file), self._names)
        for watch in self._watches:
            watch.check()
        return value

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            with refusals_located((self._file, statement.lineno)):
                match statement:
                    case ast.If():
                        self._if(statement)
                    case ast.While():
                        self._while(statement)
                    case ast.For():
                        self._for(statement)
                    case _:
                        self._evaluate(statement)

    def _if(self, statement: ast.If) -> None:
        condition = self._evaluate(statement.test)
        if not isinstance(condition, Symbol):
            self._block(statement.body if condition else statement.orelse)
            return
        condition = as_symbol(condition, Form.TRUTH)
        with self._changes_in(statement) as variables:
            with emitter().branch(condition):
                self._nested(statement.body, variables)
            if statement.orelse:
                self._forget(_names_set_in(statement))
                with emitter().branch(operate("not", Form.TRUTH, condition)):
                    self._nested(statement.orelse, variables)

    def _while(self, statement: ast.While) -> None:
        def condition() -> Symbol:
            self._load(variables)
            return as_symbol(self._evaluate(statement.test), Form.TRUTH)

        with self._changes_in(statement) as variables, emitter().loop(condition):
            self._nested(statement.body, variables)

    def _for(self, statement: ast.For) -> None:
        turns = self._evaluate(statement.iter)
        if not isinstance(turns, Span | _Range):
            for item in turns:
                self._assign(statement, item)
                self._block(statement.body)
            return

        start, stop = as_symbol(turns.start, Form.INDEX), as_symbol(turns.stop, Form.INDEX)
        is_span = isinstance(turns, Span)
        indices = emitter().span(start, stop) if is_span else emitter().counting(start, stop, turns.step)
        with turns.entered() if isinstance(turns, Span) else nullcontext(), self._changes_in(statement) as variables:
            for index in indices:
                self._forget(_names_set_in(statement))
                self._assign(statement, index)
                self._nested(statement.body, variables, in_span=is_span)

    def _assign(self, loop: ast.For, item: Bundle) -> None:
        self._names[_ITEM] = item
        self._evaluate(_assignment(loop))

    @contextmanager
    def _changes_in(self, statement: ast.stmt) -> Iterator[_Variables]:
        """Gives a variable to each name that the statement changes. Those that it introduces end with it."""
        changed = _names_set_in(statement)
        self._forget(_counters_in(statement))
        used = {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
        if any(isinstance(self._names.get(name), Iterator) for name in used):
            raise TypeError("a loop or a branch on symbols cannot take from an iterator that was made before it")
        variables = {name: Variable(self._names[name]) for name in sorted(changed & self._locals & self._names.keys())}
        self._watches.append(Watch(self._names.get(name) for name in used | self._locals))
        yield variables
        self._watches.pop()
        self._forget(changed)
        self._load(variables)

    def _nested(self, body: list[ast.stmt], variables: _Variables, *, in_span: bool = False) -> None:
        self._load(variables, in_span=in_span)
        self._block(body)
        for name, variable in variables.items():
            try:
                variable.store(self._names[name], in_span=in_span)
            except TypeError as error:
                raise TypeError(f"in `{name}`, {error}") from None

    def _load(self, variables: _Variables, *, in_span: bool = False) -> None:
        self._names.update({name: variable.load(in_span=in_span) for name, variable in variables.items()})

    def _forget(self, names: frozenset[str]) -> None:
        for name in names & self._locals:
            self._names.pop(name, None)


@cache
def _names_set_in(node: ast.AST) -> frozenset[str]:
    """Without those of inner functions and comprehensions, which are their own."""
    if isinstance(node, ast.FunctionDef):
        return frozenset([node.name])
    if isinstance(node, ast.Name):
        return frozenset([node.id] if isinstance(node.ctx, ast.Store) else [])
    inner = () if isinstance(node, ast.comprehension) else ast.iter_child_nodes(node)
    return frozenset().union(*map(_names_set_in, inner))


def _counters_in(statement: ast.stmt) -> frozenset[str]:
    loops = (node for node in ast.walk(statement) if isinstance(node, ast.For))
    return frozenset().union(*(_names_set_in(loop.target) for loop in loops))
