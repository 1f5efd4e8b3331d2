"""One self-contained HTML page from sections of text, tables and figures. All text is escaped."""

import base64
import io
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.quiet import ignoring

_WRITTEN_OUT = (1000, 1e9)  # three digits would need an exponent from the first; from the second, it is easier to read


@dataclass
class Section:
    """A heading, and what stands under it."""

    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[Any] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    tone: str = ""  # "good", "caution" or "bad" sets the section in a coloured box


def _image(figure: Any) -> str:
    """A figure as the source of an ``img``. It names no version of matplotlib, so equal figures give equal pages."""
    buffer = io.BytesIO()
    with ignoring(message="Glyph .* missing"):  # the tables spell the name out
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell(value: Any) -> str:
    """A table's cell as text. A fraction gets three digits, and a missing one none."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if _WRITTEN_OUT[0] <= abs(value) < _WRITTEN_OUT[1]:
        return f"{value:,.0f}"
    return f"{value + 0:.3g}"  # adding 0 turns −0 into 0


def render(title: str, sections: list[Section], footer: str) -> str:
    """The page's HTML, from the template ``page.html``."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"image": _image, "cell": _cell}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(title=title, sections=sections, footer=footer)
