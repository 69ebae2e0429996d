"""Splits MATLAB text into tokens, without its comments and continuations."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from replay.io.errors import InputError

TokenKind = Literal["number", "name", "text", "mark", "row", "newline", "end"]

# Atomic groups, since before Python 3.11.5 a possessive group keeps part of a failed repeat.
_TOKEN = re.compile(
    r"""(?P<comment>[%\#].*) | (?P<continuation>\.\.\..*)
    | (?P<number>(?:[0-9]++(?:\.(?![*/^]|\.\.)[0-9]*+)?|\.[0-9]++)(?>(?:[eEdD][+-]?[0-9]++)?)
        (?!\w|\.(?![*/^]|\.\.)))
    | (?P<malformed>\.?[0-9][\w.]*+)
    | (?P<name>[A-Za-z]\w*+(?>(?:\.[A-Za-z]\w*+)*))
    | (?P<text>(?<![\w)\]}.'])'(?>(?:[^']|'')*)'|"(?>(?:[^"]|"")*)")
    | (?P<mark>\.[*/^]|\S)""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"([-+0-9.eE\s,]++);?\s*+(?:%.*)?")


class Token(NamedTuple):
    """A token of MATLAB text. A `row` is a whole line of plain `numbers` in a matrix. Nearly every
    line of a case is one, and taking it in one step is many times quicker."""

    kind: TokenKind
    text: str
    line: int
    spaced: bool = True
    numbers: tuple[float, ...] = ()


class TokenStream:
    """A file's tokens, with the `next` one and the one `after` it in view."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self.path = path
        self._stream = self._scan(lines)
        self.next = next(self._stream)
        self.after = next(self._stream, self.next)

    def take(self) -> Token:
        taken, self.next = self.next, self.after
        self.after = next(self._stream, self.after)
        return taken

    def at(self, *marks: str) -> bool:
        return self.next.kind == "mark" and self.next.text in marks

    def accept(self, mark: str) -> bool:
        if found := self.at(mark):
            self.take()
        return found

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected(mark)

    def error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.next.line}: {reason}")

    def unexpected(self, wanted: str) -> InputError:
        ends = {"newline": "the end of the line", "end": "the end of the file"}
        found = ends.get(self.next.kind) or repr(self.next.text[:40])
        return self.error(f"expected {wanted}, but found {found}")

    def _scan(self, lines: list[str]) -> Iterator[Token]:
        continued, in_matrix = False, False
        for number, line in self._outside_block_comments(lines):
            if in_matrix and not continued and (numbers := _plain_row(line)):
                yield Token("row", line, number, numbers=numbers)
                continue
            if continued and line.lstrip().startswith("%"):
                continue
            continued, previous_end = False, -1
            for match in _TOKEN.finditer(line):
                text, spaced = match[0], match.start() != previous_end
                previous_end = match.end()
                match match.lastgroup:
                    case "continuation":
                        continued = True
                    case "malformed":
                        raise self.error(f"{text[:40]!r} is not a number", number)
                    case "text":
                        yield Token("text", text[1:-1].replace(text[0] * 2, text[0]), number)
                    case "number" | "name" | "mark" as kind:
                        in_matrix = text == "[" or (in_matrix and text != "]")
                        yield Token(kind, text, number, spaced)
            if not continued:
                yield Token("newline", "", number)
        yield Token("end", "", len(lines))

    def _outside_block_comments(self, lines: list[str]) -> Iterator[tuple[int, str]]:
        opened: list[int] = []
        for number, line in enumerate(lines, start=1):
            mark = line.strip()
            if mark in ("%{", "#{"):
                opened.append(number)
            elif not opened:
                yield number, line
            elif mark in ("%}", "#}"):
                opened.pop()
        if opened:
            raise self.error("this block comment is not closed", opened[0])


def _plain_row(line: str) -> tuple[float, ...]:
    match = _PLAIN_ROW.fullmatch(line)
    try:
        return tuple(map(float, match[1].replace(",", " ").split())) if match else ()
    except ValueError:
        return ()
