"""JSON whose long lists are never all in memory, as a curve for each slice makes it large."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

_READ = 1 << 22  # bytes
# Inside a string, the quotation mark would follow a backslash.
_LONG_LIST = re.compile(rb'(?:values|codes|stored)":(\[[-+0-9.eE,]{256,}\])')
_KEY_LENGTH = len('values":')
_PLACE = "place of a list"


def json_pieces(item: Any) -> Iterator[bytes]:
    """Compact JSON, in which an iterator stands for a list and is written item by item."""
    if isinstance(item, Iterator):
        yield b"["
        for index, each in enumerate(item):
            yield b"," * bool(index) + compact(each)
        yield b"]"
    elif isinstance(item, dict):
        yield b"{"
        for index, (key, value) in enumerate(item.items()):
            yield b"," * bool(index) + compact(key) + b":"
            yield from json_pieces(value)
        yield b"}"
    else:
        yield compact(item)


def compact(item: Any) -> bytes:
    return json.dumps(item, separators=(",", ":")).encode()


def parse_lazily(file: IO[bytes]) -> Any:
    """The document, with a function that reads it from `file` in place of each long list."""

    def read(start: int, stop: int) -> Any:
        file.seek(start)
        return json.loads(file.read(stop - start))

    def resolve(item: dict[str, Any]) -> Any:
        return partial(read, *item[_PLACE]) if item.keys() == {_PLACE} else item

    return json.loads(b"".join(_without_long_lists(file)), object_hook=resolve)


def _without_long_lists(file: IO[bytes]) -> Iterator[bytes]:
    text, offset = b"", 0
    while more := file.read(max(_READ, len(text))):
        text, done = text + more, 0
        for match in _LONG_LIST.finditer(text):
            yield text[done : match.start(1)]
            yield compact({_PLACE: [offset + match.start(1), offset + match.end(1)]})
            done = match.end(1)
        opened = text.rfind(b"[")
        unfinished = opened if opened > text.rfind(b"]") else len(text)
        kept = max(done, unfinished - _KEY_LENGTH)
        yield text[done:kept]
        text, offset = text[kept:], offset + kept
    yield text
