"""Cut the text of a formula into tokens."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from ..errors import FormulaError
from .limits import MAX_CHARACTERS

# Combining accents are not word characters to `re`, but they belong to a name.
_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*|\\\n)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>{_NAME}(?:::{_NAME})?)
    |(?P<quoted>`[^`]+`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%%|%/%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^:~|&!<>=%,()\[\]{{}}])""",
    re.VERBOSE,
)
_PLAIN_NAME = re.compile(_NAME)
RESERVED = frozenset({"TRUE", "FALSE", "NA", "NULL", "Inf", "NaN", "."})


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def quote(name: str) -> str:
    """A column's name as it is typed in a formula."""
    return name if _PLAIN_NAME.fullmatch(name) and name not in RESERVED else f"`{name}`"


def normal(name: str) -> str:
    """One spelling for an accented name, whichever way its accents are encoded."""
    return unicodedata.normalize("NFC", name)


def syntax_error(source: str, position: int, problem: str) -> FormulaError:
    """An error that points at a place in the formula."""
    start = max(0, position - 40)
    excerpt = re.sub(r"\s", " ", source[start : position + 30])
    pointer = " " * (position - start) + "^"
    return FormulaError(f"Cannot read the formula: {problem}\n    {excerpt}\n    {pointer}")


def tokenize(source: str) -> list[Token]:
    """The tokens of `source`, closed by one of kind "end"."""
    if len(source) > MAX_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(source):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Use `.` for all the remaining columns, or compute long expressions in the data."
        )
    tokens, position = [], 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            raise syntax_error(source, position, _stray(source[position]))
        if match.lastgroup != "space":
            tokens.append(Token(str(match.lastgroup), match.group(), position))
        position = match.end()
    return [*tokens, Token("end", "", position)]


def _stray(character: str) -> str:
    if character in "`'\"":
        return f"the quote {character} is not closed, or holds no name."
    if character == "$":
        return "`$` is not supported. Write the column's name alone, in backticks if it holds a $."
    return f"unexpected character {character!r}. Put a name that holds it in backticks."
