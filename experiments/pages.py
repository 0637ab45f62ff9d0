"""Self-contained HTML pages. Whatever goes into a template is escaped, so that users' text stays text."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from .plots.style import figure_bytes


def render_page(template: Path, **content: Any) -> str:
    """Fills in an HTML template, with all text escaped.

    In the template, the filter `embedded` turns a figure, or the bytes of a PNG file, into an image's source.
    """
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["embedded"] = _embedded
    return environment.from_string(template.read_text(encoding="utf-8")).render(**content)


def _embedded(picture: Figure | bytes) -> str:
    kind, content = ("png", picture) if isinstance(picture, bytes) else ("svg+xml", figure_bytes(picture, ".svg"))
    return f"data:image/{kind};base64,{b64encode(content).decode()}"
