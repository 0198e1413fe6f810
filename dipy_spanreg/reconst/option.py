"""The one declaration of an option: its default, its check and its help.

An option is a field of a frozen dataclass. The model's keywords, the workflow's
parameters, the command's flags, their help and the saved record are all made from it.
"""

import dataclasses
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

from ..inverse.checks import one_of, real_array, whole_number

Check = Callable[[Any, str], Any]  # from a value and its name to the value to keep


class Kind(NamedTuple):
    """The type of an option."""

    python: str  # as numpydoc names it
    dipy: str  # as DIPY's parser names it
    word: type  # what each word of the command line becomes
    many: bool = False


SWITCH = Kind("bool", "bool", bool)
COUNT = Kind("int", "int", int)
NUMBER = Kind("float", "float", float)
PAIR = Kind("(float, float)", "variable float", float, many=True)
NUMBERS = Kind("array_like", "variable float", float, many=True)
TEXT = Kind("str", "string", str)
TEXTS = Kind("list of str", "variable string", str, many=True)
PATH = Kind("str or Path", "string or Path", str)


class Option(NamedTuple):
    """What `option` declares."""

    default: Any
    kind: Kind
    group: str  # the heading in the command's help
    help: str
    check: Check | None
    # For a default that is worked out later: a setting whose default is None.
    shown: str | None

    def describe(self) -> str:
        """Return the help, with the default where there is one."""
        if self.shown:
            return f"{self.help} Default: {self.shown}."
        if self.default is None or self.kind is SWITCH or self.default == "":
            return self.help
        values = self.default if isinstance(self.default, tuple) else [self.default]
        words = [x if isinstance(x, str) else f"{x:g}" for x in values]
        return f"{self.help} Default: {' '.join(words)}."


def option(
    default: Any,
    kind: Kind,
    group: str,
    help: str,
    check: Check | None = None,
    shown: str | None = None,
) -> Any:
    """Declare a field of a dataclass as an option."""
    declaration = Option(default, kind, group, help, check, shown)
    return dataclasses.field(default=default, metadata={"option": declaration})


def declared(cls: type) -> dict[str, Option]:
    """Return the options of a dataclass by name."""
    return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}


def apply_checks(values: Any) -> None:
    """Check and tidy each option of a frozen dataclass. A default needs no check."""
    for name, declaration in declared(type(values)).items():
        value = getattr(values, name)
        if declaration.check and value is not declaration.default:
            object.__setattr__(values, name, declaration.check(value, name))


def numpydoc_entry(name: str, kind: str, text: str) -> str:
    """Return one entry of a docstring's parameters, without the common indent."""
    indent = " " * 4
    body = textwrap.fill(text, 84, initial_indent=indent, subsequent_indent=indent)
    return f"{name} : {kind}, optional\n{body}\n"


def among(*choices: Any) -> Check:
    """Return a check for one of these values."""

    def check(value: Any, name: str) -> Any:
        one_of(value, name, choices)
        return value

    return check


def whole(minimum: int, maximum: int) -> Check:
    """Return a check for a whole number in a range, ends included."""
    return lambda value, name: whole_number(value, name, minimum, maximum)


def between(low: float, high: float, meaning: str) -> Check:
    """Return a check for a number strictly between two others."""

    def check(value: Any, name: str) -> float:
        number = float(real_array(value, name, 0))
        if not low < number < high:
            raise ValueError(f"{name} must be {meaning}; got {value!r}.")
        return number

    return check
