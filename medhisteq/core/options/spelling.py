"""Messages name options as the command does. For Python's callers they are spelt as arguments."""

import re

from medhisteq.core.options.declaration import DECLARED, DEFAULTS, KEYWORDS

_OTHER_ARGUMENTS = ("slice", "volume")  # of `preview`
# A flag, and the word after it, which may be its value.
_FLAG = re.compile(
    r"(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    r"(?P<rest> (?P<word>'[^']*'|(?!--)[\w%.,+-]*[\w%]))?"
)


def in_python(message: str) -> str:
    """Respell each flag: `--out-bits 8` becomes `out_bits=8`, and `--axis` becomes `axis=`."""
    return _FLAG.sub(_as_argument, message)


def _as_argument(found: re.Match[str]) -> str:
    name, word, rest = found["name"].replace("-", "_"), found["word"], found["rest"] or ""
    if name not in DECLARED:
        return f"{name}={rest}" if name in _OTHER_ARGUMENTS else found[0]
    if DEFAULTS[name] is False:
        return f"{name}=True{rest}"
    if not word or not _is_value(name, word):
        return f"{name}={rest}"
    is_literal = word.startswith("'") or re.fullmatch(r"\d+(\.\d+)?", word)
    return f"{name}={word if is_literal else repr(word)}"


def _is_value(name: str, word: str) -> bool:
    is_placeholder = word.isupper()  # such as LOW..HIGH
    if is_placeholder or word.startswith("'") or word in KEYWORDS.get(name, ()):
        return True
    # An option that takes any text would also take the next word of the sentence.
    return _parses(name, word) and not _parses(name, "and")


def _parses(name: str, word: str) -> bool:
    try:
        DECLARED[name].parse(word)
    except ValueError:
        return False
    return True
