"""HTML pages that work offline, and in which users' text stays text."""

import base64
from typing import Any

import jinja2


def render(template: str, **values: Any) -> bytes:
    """Fill in one of the templates."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = lambda png: base64.b64encode(png).decode()
    return environment.get_template(template).render(values).encode(errors="replace")
