"""Runs a function on symbols. Python evaluates its expressions; only its loops and branches are interpreted here."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from types import CodeType
from typing import TypeVar, cast

from gpupricer.lanes.duals import Dual, as_dual
from gpupricer.lanes.memory import Span
from gpupricer.lanes.primitives import rebuilt
from gpupricer.lanes.symbols import Bundle, Form, Index, Symbol, as_symbol, current_emitter, emitter, form_of

Function = TypeVar("Function", bound=Callable[..., Bundle])


def traced(function: Function) -> Function:
    """Lets a module's function loop and branch on symbols. On arrays it runs as it stands."""

    @wraps(function)
    def call(*arguments: Bundle, **keywords: Bundle) -> Bundle:
        if current_emitter.get() is None:
            return function(*arguments, **keywords)
        given = inspect.signature(function).bind(*arguments, **keywords)
        given.apply_defaults()
        return _Frame(function, given.arguments).run()

    return cast(Function, call)


@cache
def _body_of(function: Callable[..., Bundle]) -> list[ast.stmt]:
    lines, first = inspect.getsourcelines(function)
    module = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    return cast(ast.FunctionDef, module.body[0]).body


@cache
def _compiled(node: ast.stmt | ast.expr, file: str) -> CodeType:
    if isinstance(node, ast.expr):
        return compile(ast.Expression(node), file, "eval")
    return compile(ast.Module([node], []), file, "exec")


def _range(*ends: Index) -> range | Span:
    if not any(isinstance(end, Symbol) for end in ends):
        return range(*ends)
    return Span(*ends) if len(ends) > 1 else Span(0, *ends)


class _Variable:
    """A place in the target's code for a number, a dual or a tuple of them, whose first value fixes its form."""

    def __init__(self, value: Bundle) -> None:
        self._model = value
        if isinstance(value, tuple | Dual):
            self._parts = list(map(_Variable, self._split(value)))
        else:
            self._form = form_of(value)
            self._handle = emitter().variable(self._form)
            self.store(value)

    def _split(self, value: Bundle) -> tuple[Bundle, ...]:
        if isinstance(self._model, tuple):
            return tuple(value)
        dual = as_dual(value, len(self._model.slopes))
        return dual.value, *dual.slopes

    def store(self, value: Bundle) -> None:
        if isinstance(self._model, tuple | Dual):
            for part, each in zip(self._parts, self._split(value), strict=True):
                part.store(each)
        elif isinstance(value, Dual):
            raise TypeError("a variable gains derivatives in a loop or a branch; start it with `like`")
        else:
            emitter().store(self._handle, as_symbol(value, self._form))

    def load(self) -> Bundle:
        if not isinstance(self._model, tuple | Dual):
            return Symbol(emitter().load(self._handle, self._form), self._form)
        parts = [part.load() for part in self._parts]
        return rebuilt(self._model, parts) if isinstance(self._model, tuple) else Dual(parts[0], tuple(parts[1:]))


class _Frame:
    """One call of a traced function."""

    def __init__(self, function: Callable[..., Bundle], arguments: dict[str, Bundle]) -> None:
        self._function = function
        self._locals = {*function.__code__.co_varnames, *function.__code__.co_cellvars}
        outer = {name: value for name, value in function.__globals__.items() if name not in self._locals}
        self._names = outer | {"range": _range} | arguments

    def run(self) -> Bundle:
        *body, last = _body_of(self._function)
        self._block(body)
        return self._evaluate(last.value) if isinstance(last, ast.Return) and last.value else self._block([last])

    def _evaluate(self, node: ast.stmt | ast.expr) -> Bundle:
        return eval(_compiled(node, self._function.__code__.co_filename), self._names)

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.If():
                    self._if(statement)
                case ast.While():
                    self._while(statement)
                case ast.For(target=ast.Name(id=name)):
                    self._for(statement, name)
                case _:
                    self._evaluate(statement)

    def _if(self, statement: ast.If) -> None:
        if not isinstance(condition := self._evaluate(statement.test), Symbol):
            self._block(statement.body if condition else statement.orelse)
            return
        condition = as_symbol(condition, Form.TRUTH)
        with self._changes_in(statement) as variables:
            for body, holds in ((statement.body, condition), (statement.orelse, ~condition)):
                if body:
                    with emitter().branch(holds):
                        self._nested(body, variables)

    def _while(self, statement: ast.While) -> None:
        def condition() -> Symbol:
            self._load(variables)
            return as_symbol(self._evaluate(statement.test), Form.TRUTH)

        with self._changes_in(statement) as variables, emitter().loop(condition):
            self._nested(statement.body, variables)

    def _for(self, statement: ast.For, name: str) -> None:
        if not isinstance(turns := self._evaluate(statement.iter), Span):
            for self._names[name] in turns:
                self._block(statement.body)
            return
        counter = _Variable(turns.start)
        with self._changes_in(statement) as variables, emitter().loop(lambda: counter.load() < turns.stop):
            self._names[name] = index = counter.load()
            self._nested(statement.body, variables)
            counter.store(index + 1)

    @contextmanager
    def _changes_in(self, statement: ast.stmt) -> Iterator[dict[str, _Variable]]:
        """Gives a variable to each name that the statement changes. Those that it introduces end with it."""
        stored = (node for node in ast.walk(statement) if isinstance(node, ast.Name) and type(node.ctx) is ast.Store)
        names = sorted({node.id for node in stored} & self._locals)
        variables = {name: _Variable(self._names[name]) for name in names if name in self._names}
        yield variables
        for name in names:
            self._names.pop(name, None)
        self._load(variables)

    def _nested(self, body: list[ast.stmt], variables: dict[str, _Variable]) -> None:
        self._load(variables)
        self._block(body)
        for name, variable in variables.items():
            variable.store(self._names[name])

    def _load(self, variables: dict[str, _Variable]) -> None:
        self._names |= {name: variable.load() for name, variable in variables.items()}
