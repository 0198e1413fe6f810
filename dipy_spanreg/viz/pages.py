"""HTML pages that work offline, and in which users' text stays text."""

import base64
from hashlib import sha256
from importlib import resources
from typing import Any

import jinja2


def template_text(name: str) -> str:
    """Return one of the templates' files as it is."""
    return (resources.files(__package__) / "templates" / name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def render(template: str, **values: Any) -> bytes:
    """Fill in one of the templates."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = _base64
    # A page runs no script but the one whose hash it states.
    environment.filters["sha256"] = lambda x: _base64(sha256(x.encode()).digest())
    return environment.get_template(template).render(values).encode(errors="replace")
