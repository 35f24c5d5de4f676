"""One HTML page that needs no other file, no script and no network. Every text in it stays text."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

_MAX_ROWS = 2000


class Page:
    """Blocks are added from the top down. An empty list or table adds nothing."""

    def __init__(self, title: str, subject: str) -> None:
        self._title, self._blocks = title, list[tuple[str, Any]]()
        self.text(subject)

    def heading(self, title: str, explanation: str = "") -> None:
        self._blocks.append(("heading", title))
        if explanation:
            self.text(explanation)

    def text(self, text: str, style: str = "plain") -> None:
        """A verdict's `style` is "good", "fair" or "poor"."""
        self._blocks.append(("text", {"text": text, "style": style}))

    def figures(self, figures: Mapping[str, str]) -> None:
        self._blocks.append(("figures", figures))

    def lines(self, lines: Iterable[str], style: str = "warnings") -> None:
        if lines := list(lines):
            self._blocks.append(("list", {"lines": lines, "style": style}))

    def table(self, frame: pd.DataFrame, folded: str = "") -> None:
        """With `folded`, it opens on a click on those words."""
        if len(frame) > _MAX_ROWS:
            folded = f"{folded or 'The table'}: the first {_MAX_ROWS:,} of {len(frame):,}"
        if len(shown := frame.head(_MAX_ROWS)):
            rows = shown.astype(object).where(shown.notna(), "").to_numpy().tolist()
            self._blocks.append(("table", {"header": list(frame.columns), "rows": rows, "folded": folded}))

    def picture(self, description: str, draw: Callable[..., None], *arguments: Any) -> None:
        figure, image = Figure(layout="constrained"), io.BytesIO()
        draw(figure, *arguments)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        data, width = base64.b64encode(image.getvalue()).decode(), round(100 * figure.get_figwidth())
        self._blocks.append(("picture", {"description": description, "width": width, "data": data}))

    def html(self) -> str:
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        return template.render(title=self._title, blocks=self._blocks)
