"""The formula of a model: columns, interactions, C(...) and arithmetic.

formulaic would run any factor that is not a plain name as Python. So it only parses the
user's text, and the arithmetic is done here, without `eval`.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

MAX_TERMS = 100  # columns of a design. Each level of a category but one takes a column.
_MAX_LENGTH = 2000  # characters
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_PARSER_ERRORS = (
    *(FormulaicError, SyntaxError, IndexError, TypeError),
    *(RecursionError, OverflowError, MemoryError),
)
_ALLOWED = (
    "A formula may hold columns, interactions such as group * age, C(site), and "
    "arithmetic such as I(age**2). Put a name that has spaces between backticks."
)


class Factor(NamedTuple):
    """A column, or arithmetic on columns."""

    name: str  # of the column, or else the text of the arithmetic
    columns: tuple[str, ...]
    arithmetic: Any = None  # a number, a column, or a function with its arguments
    is_category: bool = False  # It was written as C(...).


class Formula(NamedTuple):
    """The terms of a model. Each is a product of factors."""

    terms: list[tuple[Factor, ...]]
    has_intercept: bool = True

    @property
    def factors(self) -> list[Factor]:
        """Each factor once."""
        return list(dict.fromkeys(x for term in self.terms for x in term))

    @property
    def columns(self) -> list[str]:
        """Each column that is used, once."""
        return list(dict.fromkeys(x for each in self.factors for x in each.columns))


def sum_of(columns: Iterable[str]) -> Formula:
    """Return the formula that has each of these columns as a term."""
    return Formula([(Factor(x, (x,)),) for x in columns])


def term_name(term: Iterable[Factor]) -> str:
    """Return a term as a message names it."""
    return ":".join(x.name for x in term)


def calculate(arithmetic: Any, columns: Mapping[str, Any]) -> Any:
    """Return the value of a factor's arithmetic."""
    if isinstance(arithmetic, tuple):
        function, *arguments = arithmetic
        return function(*(calculate(x, columns) for x in arguments))
    if isinstance(arithmetic, str):
        return np.asarray(columns[arithmetic], float)
    return arithmetic


def _python_factor(text: str) -> Factor:
    """Read C(column) or I(arithmetic), and refuse all other code."""
    quoted: dict[str, str] = {}
    columns: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    def read(node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                columns.append(quoted.get(name, name))
                return columns[-1]
            case ast.Constant(int(number) | float(number)):
                return float(number)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], read(left), read(right)
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], read(operand)
            case ast.Call(ast.Name("I"), [argument], []):
                return read(argument)
        raise ValueError(f"The formula cannot use {text:.80}. {_ALLOWED}")

    match ast.parse(re.sub("`([^`]*)`", placeholder, text), mode="eval").body:
        case ast.Call(ast.Name("C"), [ast.Name() as column], []):
            return Factor(read(column), tuple(columns), is_category=True)
        case ast.Call(ast.Name("C")):
            raise ValueError(
                f"The formula cannot use {text:.80}. C(...) takes one column. To "
                "choose a reference, name two levels in the test."
            )
        case expression:
            return Factor(text, arithmetic=read(expression), columns=tuple(columns))


def _count_terms(node: Any) -> int:
    """Return a bound on the terms of a formula, before its products are expanded."""
    if not hasattr(node, "operator"):
        return 1
    symbol, counts = node.operator.symbol, list(map(_count_terms, node.args))
    if symbol in ("**", "^"):
        if counts[0] == 1:  # formulaic would silently drop the power.
            raise ValueError("Write a power of a column inside I(), as in I(age**2).")
        power = str(node.args[1])  # formulaic refuses one that is not a whole number.
        count = counts[0] ** min(int(power) if power.isdecimal() else 1, MAX_TERMS)
    elif symbol in ("*", ":"):
        count = counts[0] * counts[1] + sum(counts) * (symbol == "*")
    else:
        count = sum(counts)
    if count > MAX_TERMS**2:
        raise ValueError(f"The formula has over {MAX_TERMS} terms. Use fewer.")
    return count


def _factor(parsed: Any) -> Factor:
    if parsed.eval_method.value == "lookup":
        return Factor(parsed.expr, (parsed.expr,))
    factor = _python_factor(parsed.expr)
    if not factor.columns:
        raise ValueError(f"{parsed.expr:.80} in the formula has no column. {_ALLOWED}")
    return factor


def parse_formula(text: str) -> Formula:
    """Read the right-hand side of a formula, and refuse any code in it.

    Examples
    --------
    >>> parse_formula("C(site) + I(`age at scan`**2)").columns
    ['site', 'age at scan']
    """
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"A formula may have up to {_MAX_LENGTH} characters.")
    try:
        _count_terms(DefaultFormulaParser().get_ast(text))
        parsed = formulaic.Formula(text)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(
                f"Give only the right-hand side of the formula {text!r:.200}, without "
                "~ or |. What is modelled is the MWF, or the column that measure names."
            )
        terms = [tuple(map(_factor, x.factors)) for x in parsed if str(x) != "1"]
    except _PARSER_ERRORS:
        raise ValueError(
            f"The formula {text!r:.200} cannot be read. {_ALLOWED}"
        ) from None
    return Formula(terms, len(terms) < len(parsed))
