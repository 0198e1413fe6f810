"""Reading stored JSON files, whose types pydantic checks against dataclasses."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..io.text import read_json

_T = TypeVar("_T")


@dataclass
class _Versioned:
    format_version: int


@functools.cache
def _adapter(model: Any) -> Any:
    from pydantic import TypeAdapter  # Imported late, so that the command starts fast.

    return TypeAdapter(model)


def validate(model: type[_T], content: Any) -> _T:
    """Convert JSON content to a dataclass. An error names the first invalid field."""
    from pydantic import ValidationError

    try:
        return _adapter(model).validate_python(content)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        field, cause = ".".join(map(str, first["loc"])), first["msg"]
        raise ValueError(f"field {field}: {cause}" if field else cause) from None


@contextlib.contextmanager
def stored_json(path: Path, version: int, remedy: str) -> Iterator[dict[str, Any]]:
    """Yield the content of a file in any format up to `version`.

    The caller migrates and validates it. Any error in that names the file.
    """
    content = read_json(path)
    try:
        found = validate(_Versioned, content).format_version
        if found <= version:
            yield content | {"format_version": found}
            return
    except (TypeError, KeyError, AttributeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}). {remedy}") from None
    raise ValueError(
        f"{path} has format version {found}, and this release reads up to {version}. "
        "Upgrade dipy_spanreg."
    )
