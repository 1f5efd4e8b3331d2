"""One self-contained HTML page from sections of text, tables and figures. All text is escaped."""

import base64
import io
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.quiet import ignoring


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[Any] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    tone: str = ""  # "good", "caution" or "bad" sets the section in a coloured box


def _image(figure: Any) -> str:
    buffer = io.BytesIO()
    with ignoring(message="Glyph .* missing"):  # the tables spell the name out
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        value = float(value)
        return "" if np.isnan(value) else f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0:.3g}"
    return str(value)


def render(title: str, sections: list[Section], footer: str) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"image": _image, "cell": _cell}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(title=title, sections=sections, footer=footer)
