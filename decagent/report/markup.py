"""HTML in which every plain string is escaped, so that a name can never become markup."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that is already safe."""

    __slots__ = ()


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *content: str, **attributes: str) -> Html:
    """`kind` stands for the attribute `class`."""
    pairs = "".join(
        f' {"class" if key == "kind" else key}="{html.escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    return Html(f"<{name}{pairs}>" + ("" if name == "img" else f"{join(content)}</{name}>"))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Html:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""

    def line(cell: str, cells: Sequence[str]) -> Html:
        kinds = ["text" if index < text_columns else "" for index in range(len(cells))]
        return tag("tr", *(tag(cell, text, kind=k) for text, k in zip(cells, kinds, strict=True)))

    return tag("table", line("th", header), *(line("td", row) for row in rows))
