"""One self-contained HTML page for checking a batch."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from itertools import chain
from pathlib import Path
from string import Template
from typing import NamedTuple

from medhisteq.core.spool import Spooled
from medhisteq.report.card import CURVE_SIDE, Card

_MARK = b"data-medhisteq-report"
_IMAGE = '<img alt="{}" loading="lazy" src="data:image/jpeg;base64,{}">'
_CARDS_PER_GROUP = 60  # fills whole rows of one to six columns


class Row(NamedTuple):
    name: str
    outcome: str
    reason: str
    warnings: tuple[str, ...]
    card: Spooled[Card] | None


def is_page(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK in file.read(100)


def page(rows: list[Row], summary: str, settings: dict[str, str]) -> Iterator[bytes]:
    head, _, foot = Path(__file__).with_name("page.html").read_text("utf-8").partition("$sections")
    head = Template(head).substitute(
        summary=escape(summary),
        settings=escape(" ".join(f"{name}={value}" for name, value in settings.items())),
    )
    for text in chain([head], (f"{section}\n" for section in _sections(rows)), [foot.lstrip()]):
        yield text.encode(errors="backslashreplace")  # a file name need not be valid Unicode


def _sections(rows: list[Row]) -> Iterator[str]:
    for outcome in ("failed", "done", "skipped"):
        own = [row for row in rows if row.outcome == outcome]
        if not own:
            continue
        yield f"<h2>{outcome.capitalize()} ({len(own):,})</h2>"
        if outcome != "done":
            items = (f"<li><b>{escape(row.name)}</b>: {escape(row.reason)}</li>" for row in own)
            yield f'<ul class="{outcome}">{"".join(items)}</ul>'
            continue
        own.sort(key=lambda row: not row.warnings)
        for start in range(0, len(own), _CARDS_PER_GROUP):
            cards = "\n".join(map(_article, own[start : start + _CARDS_PER_GROUP]))
            yield f'<section class="cards">{cards}</section>'


def _article(row: Row) -> str:
    parts = [f"<p><b>{escape(row.name)}</b></p>"]
    if row.card:
        card = row.card.load()
        figures = [
            (_IMAGE.format(name, b64encode(jpeg).decode()), name)
            for name, jpeg in zip(("before", "after"), card.thumbnails, strict=False)
        ]
        points = " ".join(f"{x},{y}" for x, y in card.curve)
        box = f"-3 -3 {CURVE_SIDE + 6} {CURVE_SIDE + 6}"
        figures.append((f'<svg viewBox="{box}"><polyline points="{points}"/></svg>', card.caption))
        shown = "".join(
            f"<figure>{f}<figcaption>{escape(c)}</figcaption></figure>" for f, c in figures
        )
        parts += f'<p class="quiet">{escape(card.facts)}</p>', f"<div>{shown}</div>"
        if not card.thumbnails:
            parts.append('<p class="quiet">No thumbnails: the image has burned-in text.</p>')
    parts += (f'<p class="warning">{escape(warning)}</p>' for warning in row.warnings)
    return f"<article>{''.join(parts)}</article>"
