"""Running a small part of C on terms. Whatever it does not know, it rejects.

Each name is looked up, and each expression given its type, as it is parsed, so all that is accepted compiles.
Loops and indices are integers, and are carried out. Data choose only between values, with `?:`. There are no
pointers, and an expression changes nothing. So the terms that a function writes are all that it can do.
Every statement, pass of a loop, parameter and entry of an array must reach a result.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from polyjax._trusted.numbers import Rejected

from .c_tokens import Tokens
from .c_trace import Cell, Trace
from .terms import Reading, Terms, Value

# No keyword has such a name, and no macro of the header or of a compiler, which has some like i386.
_LOCAL = re.compile(
    r"(?!i\d{3})[a-z]\d*|[a-z]+_\d+|sane|level|rise|room|share|here|there|least|worst"
    r"|known|way|sizes|length"
    r"|sight|expected|surprise|innovation|correction|change|input|added|estimate|nominal|readings|read|first|coasted|sent"
)
_GLOBAL = r"(?!static_assert$|thread_local$|typeof_unqual$){}_(?!memory$)[a-z]+(_[a-z]+)*\d*"
_BINDING = [("||",), ("&&",), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/")]
_LARGEST_INT = 2**15 - 1  # that C promises
# The types. A BIT is the integer 0 or 1, or a choice between such; it may stand for a real, but not in arithmetic.
_REAL, _TEST, _BIT, _COUNTER, _ARRAY, _TABLE = "a real", "a condition", "a bit", "a counter", "an array", "a table"


class _Code(NamedTuple):
    type: str
    run: Callable[[], Any]


class _Variable:
    """What a name stands for. `cells` holds what has been set, and a scalar is an array of one."""

    def __init__(self, name: str, kind: str, writable: bool, size: int = 1) -> None:
        self.name, self.type, self.writable, self.size = name, kind, writable, size
        self.cells: dict[int, Any] = {}
        self.writes: defaultdict[int, list[int]] = defaultdict(list)
        self.mentioned = self.stale = False


class _Helper(NamedTuple):
    type: str
    parameters: list[_Variable]
    run: Callable[[], Cell]


class Reader:
    """Reads the definitions of one file, in their order. Nothing can call itself, so one `_Variable` serves a name."""

    def __init__(self, words: Tokens, terms: Terms, dtype: str, tick: Callable[[], None]) -> None:
        self._words, self._terms, self._dtype, self._tick = words, terms, dtype, tick
        self._real, self._reading, self._trace = "float" if dtype == "float32" else "double", Reading(terms), Trace()
        self._scope: dict[str, _Variable] = {}
        self._helpers: dict[str, _Helper] = {}
        self._arguments: list[_Variable] = []
        self._locals: list[_Variable] = []
        self._steps = 0

    def statics(self, prefix: str, taken: Collection[str], qualifiers: list[str]) -> int:
        """Tables and helper functions, whose names are not among those `taken`. Returns the tables' entries."""
        words, pattern = self._words, re.compile(_GLOBAL.format(prefix))
        while words.takes("static"):
            kind = _TABLE if words.takes("const", *qualifiers, self._real) else self._type()
            if (name := words.match(pattern)[0]) in {*taken, *self._scope, *self._helpers}:
                raise Rejected(f"it defines {name} twice")
            if kind == _TABLE:
                self._scope[name] = self._table(name)
            else:
                self._helpers[name] = self._helper(name, kind)
        return sum(table.size for table in self._scope.values())

    def function(self, read: dict[str, list[Value]], written: dict[str, list[Any]], tests: bool) -> dict[str, Any]:
        """Run a body on these arrays, in which None is not set. Gives the written ones, and any "return"."""
        outer, arrays = dict(self._scope), read | written
        for name, values in arrays.items():
            self._scope[name] = array = _Variable(name, _ARRAY, name in written, len(values))
            array.cells = {k: self._trace.given(value) for k, value in enumerate(values) if value is not None}
        self._arguments, variables = [self._scope[name] for name in read], self._scope
        self._words.expect("{")
        statements, result = self._statements(), self._returned(_TEST, "the function") if tests else None
        self._words.expect("}")
        self._scope = outer
        if sum(array.size for array in self._locals) > 2 * self._terms.values + 64:
            raise Rejected("its arrays take far more stack than the law needs")
        statements()
        cells = {name: [_cell(variables[name], k) for k in range(len(values))] for name, values in written.items()}
        cells |= {"return": [result()]} if result else {}
        self._trace.keep(cell for row in cells.values() for cell in row)
        return {name: [self._reading.settled(cell.value) for cell in row] for name, row in cells.items()}

    def end(self) -> None:
        self._words.expect("")
        for array in self._locals:
            for k in range(array.size):
                self._trace.need(f"{array.name}[{k}]", array.writes[k])
        self._trace.require_all_live()

    def _table(self, name: str) -> _Variable:
        words, table = self._words, _Variable(name, _TABLE, False, self._size())
        words.expect("=", "{")
        for k in range(table.size):
            sign = -1 if words.takes("-") else 1
            table.cells[k] = words.then(self._trace.given(sign * words.number(self._dtype)), ",")
            self._trace.need(f"an entry of {name}", [table.cells[k].event])
        return words.then(table, "}", ";")

    def _helper(self, name: str, kind: str) -> _Helper:
        words, outer, parameters = self._words, dict(self._scope), list[_Variable]()
        while not parameters or not words.takes(")"):
            words.expect("," if parameters else "(", "const")
            own, local = self._type(), self._new_name()
            own = _ARRAY if own == _REAL and words.takes("[", "]") else own
            parameters.append(self._declare(local, own, False))
        words.expect("{")
        statements, result = self._statements(), words.then(self._returned(kind, name), "}")
        self._scope = outer
        for parameter in parameters:
            if not parameter.mentioned:
                raise Rejected(f"{name} does not use {parameter.name}")
        return _Helper(kind, parameters, lambda: (statements(), result())[1])

    def _returned(self, kind: str, name: str) -> Callable[[], Cell]:
        self._words.expect("return")
        value, events = self._words.then(_typed(self._expression(), kind), ";"), list[int]()
        self._trace.need(name, events)
        return lambda: self._trace.computed(value, events)

    def _statements(self) -> Callable[[], Any]:
        words, actions, unused = self._words, [], list[_Variable]()
        while words.next not in ("}", "return"):
            if words.takes("(", "void", ")"):
                unused.append(words.then(self._variable(), ";"))
                if unused[-1] not in self._arguments or unused[-1] in unused[:-1]:
                    raise Rejected(f"it casts {unused[-1].name} to void")
            else:
                actions.append(self._loop() if words.takes("for", "(", "int") else self._simple())
        if any(argument.mentioned for argument in unused):
            raise Rejected("it casts to void an argument that it reads")
        return lambda: [action() for action in actions]

    def _loop(self) -> Callable[[], None]:
        words, outer = self._words, dict(self._scope)
        counter = words.then(self._declare(self._new_name(), _COUNTER, False), "=")
        first = words.then(words.integer(), ";", counter.name, "<")
        end = words.then(words.integer(), ";", "++", counter.name, ")", "{")
        if not first < end <= _LARGEST_INT:
            raise Rejected("it has a loop that never runs, or that counts too far")
        statements, self._scope = words.then(self._statements(), "}"), outer

        def run() -> None:
            for counter.cells[0] in range(first, end):
                before = len(self._trace)
                statements()
                if len(self._trace) == before:
                    raise Rejected("it has an empty loop")
                self._trace.need("a pass of a loop", range(before, len(self._trace)))

        return run

    def _simple(self) -> Callable[[], None]:
        words = self._words
        if words.next not in ("const", "int", self._real):
            variable = self._variable()
            if not variable.writable:
                raise Rejected(f"it writes to {variable.name}")
            index = self._subscript(variable)
            return self._assignment(variable, index, self._assigned(variable.type))
        constant = words.takes("const")
        kind, name = self._type(), self._new_name()
        if kind == _REAL and not constant and words.next == "[":
            self._locals.append(array := self._declare(name, _ARRAY, True, words.then(self._size(), ";")))
            return array.cells.clear
        value = self._assigned(kind)  # first, since the name has no value within it
        return self._assignment(self._declare(name, kind, not constant), lambda: 0, value)

    def _assigned(self, kind: str) -> Callable[[], Any]:
        self._words.expect("=")
        return self._words.then(_typed(self._expression(), _REAL if kind == _ARRAY else kind), ";")

    def _assignment(self, target: _Variable, index: Callable[[], int], value: Callable[[], Any]) -> Callable[[], None]:
        events, output = list[int](), target.name == "u" and target.type == _ARRAY and target not in self._locals
        self._trace.need(f"an assignment to {target.name}", events)

        def run() -> None:
            k = index()
            self._count_step()
            if output and k in target.cells:
                raise Rejected("it writes an input twice, and the first could reach the plant")
            cell = self._trace.computed(value, events, target.writes[k])
            if k in target.cells and self._trace.copies(cell, target.cells[k]):
                raise Rejected(f"it assigns {target.name} to itself")
            target.cells[k] = cell
            if target.type == _ARRAY and self._reading.is_idle(cell.value):
                self._trace.keep([cell])
            for argument in self._arguments if output else ():
                argument.stale = True

        return run

    def _count_step(self) -> None:
        self._tick()
        self._steps += 1
        if self._steps > 8 * (self._terms.values + self._terms.products) + 256:
            raise Rejected("it takes far more steps than the law needs")

    def _expression(self) -> _Code:
        first = self._chain(0)
        if not self._words.takes("?"):
            return first
        sides = self._words.then(self._expression(), ":"), self._expression()
        test, (yes, no) = _typed(first, _TEST), (_typed(side, _REAL) for side in sides)
        kind = _BIT if all(side.type == _BIT for side in sides) else _REAL
        return _Code(kind, lambda: self._reading.where(test(), yes(), no()))

    def _chain(self, depth: int) -> _Code:
        """Operators that bind equally, from left to right."""
        if depth == len(_BINDING):
            return self._atom()
        first, rest = self._chain(depth + 1), []
        kind = first.type
        while (sign := self._words.next) in _BINDING[depth]:
            self._words.expect(sign)
            operand, needed = self._chain(depth + 1), _TEST if sign in ("&&", "||") else _REAL
            if kind == operand.type == _BIT:
                raise Rejected("it computes with integers outside an index")
            _typed(_Code(kind, first.run), needed)
            rest.append((self._operation(sign), _typed(operand, needed)))
            kind = _REAL if sign in "+-*/" else _TEST

        def run() -> Any:
            value = first.run()
            for operation, operand in rest:
                value = operation(value, operand())
            return value

        return _Code(kind, run) if rest else first

    def _operation(self, sign: str) -> Callable[[Any, Any], Any]:
        reading = self._reading
        if ">" in sign:
            return lambda a, b: reading.term(sign.replace(">", "<"), b, a)
        if sign == "+":  # a zero that is added or subtracted stays in the term, and so is not the law's
            return lambda a, b: reading.term(sign, a, b) if b == 0 else reading.plus(a, b)
        return reading.times if sign == "*" else lambda a, b: reading.term(sign, a, b)

    def _atom(self) -> _Code:
        words, word = self._words, self._words.next
        if words.takes("-"):
            negated = self._atom()
            operand = _typed(negated, _REAL)
            return _Code(negated.type, lambda: self._reading.negative(operand()))
        if words.takes("!"):
            test = _typed(self._atom(), _TEST)
            return _Code(_TEST, lambda: self._reading.term("!", test()))
        if words.takes("("):
            return words.then(self._expression(), ")")
        if words.takes("0") or words.takes("1"):
            return _Code(_BIT, lambda: float(word))
        if word[:1].isdigit():
            number = words.number(self._dtype)
            return _Code(_REAL, lambda: number)
        if word in self._helpers:
            return self._call(words.then(self._helpers[word], word))
        variable = self._variable()
        index, variable.mentioned = self._subscript(variable), True
        kind = _REAL if variable.type in (_ARRAY, _TABLE) else variable.type
        return _Code(kind, lambda: self._trace.read(_cell(variable, index())))

    def _call(self, helper: _Helper) -> _Code:
        scalars, arrays = [], []
        for k, parameter in enumerate(helper.parameters):
            self._words.expect("," if k else "(")
            if parameter.type != _ARRAY:
                scalars.append((parameter, _typed(self._expression(), parameter.type), events := list[int]()))
                self._trace.need(f"the argument for {parameter.name}", events)
            elif (array := self._variable()).type == _ARRAY:  # a table may lie in another address space
                arrays.append((parameter, array))
                array.mentioned = True
            else:
                raise Rejected(f"it passes {array.name} for an array")

        def run() -> Any:
            self._count_step()
            cells = [self._trace.computed(value, events) for _, value, events in scalars]
            for (parameter, _, _), cell in zip(scalars, cells):
                parameter.cells[0] = cell
            for parameter, array in arrays:
                parameter.cells, parameter.size, parameter.stale = array.cells, array.size, array.stale
            return self._trace.read(helper.run())

        return self._words.then(_Code(helper.type, run), ")")

    def _subscript(self, variable: _Variable) -> Callable[[], int]:
        if variable.type not in (_ARRAY, _TABLE):
            return lambda: 0
        self._words.expect("[")
        return self._words.then(self._index(variable), "]")

    def _index(self, array: _Variable) -> Callable[[], int]:
        """Sums of products. Each partial result is within the array, so none overflows where the array compiles."""
        words, products = self._words, [[self._factor(array)]]
        while (added := words.takes("+")) or words.takes("*"):
            products += [[]] * added
            products[-1].append(self._factor(array))

        def run() -> int:
            factors = [[factor() for factor in product] for product in products]
            index = sum(map(math.prod, factors))
            if index >= array.size or any(math.prod(filter(None, product)) > array.size for product in factors):
                raise Rejected(f"an index is outside {array.name}")
            return index

        return run

    def _factor(self, array: _Variable) -> Callable[[], int]:
        if self._words.takes("("):
            return self._words.then(self._index(array), ")")
        if self._words.next.isdigit():
            number = self._words.integer()
            return lambda: number
        if (counter := self._variable()).type != _COUNTER:
            raise Rejected(f"it has {counter.name} in an index")
        return lambda: counter.cells[0]

    def _variable(self) -> _Variable:
        name = "memory->" * self._words.takes("memory", "->") + (word := self._words.next)
        if name not in self._scope:
            raise Rejected(f"it has {name or 'its end'!r:.80}, which is not a declared name")
        return self._words.then(self._scope[name], word)

    def _type(self) -> str:
        return _TEST if self._words.takes("int") else self._words.then(_REAL, self._real)

    def _new_name(self) -> str:
        if (name := self._words.match(_LOCAL)[0]) in self._scope:
            raise Rejected(f"it declares {name} twice")
        return name

    def _declare(self, name: str, kind: str, writable: bool, size: int = 1) -> _Variable:
        return self._scope.setdefault(name, _Variable(name, kind, writable, size))

    def _size(self) -> int:
        self._words.expect("[")
        if not (size := self._words.then(self._words.integer(), "]")):
            raise Rejected("it has an empty array")
        return size


def _typed(code: _Code, kind: str) -> Callable[[], Any]:
    if code.type != kind and (code.type, kind) != (_BIT, _REAL):
        raise Rejected(f"it has {code.type} where {kind} belongs")
    return code.run


def _cell(variable: _Variable, index: int) -> Cell:
    if variable.stale:
        raise Rejected(f"it reads {variable.name} after it has written to u, which may be the same array")
    if index not in variable.cells:
        raise Rejected(f"an entry of {variable.name} is not set")
    return variable.cells[index]
