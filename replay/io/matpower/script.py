"""Runs the statements of a case file. One that it cannot follow is refused, never skipped,
since it may change the data."""

from pathlib import Path

import numpy as np

from replay.io.matpower.columns import INDEX_FUNCTIONS
from replay.io.matpower.expressions import Evaluator, Matrix
from replay.io.matpower.source import case_lines
from replay.io.matpower.tokens import TokenStream

_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfunction")
_REFUSAL = (
    "wepex cannot follow this statement; if the file is a MATPOWER case, load it there and write "
    "it out with savecase"
)


class Script:
    """The fields of the case that the file at `path` defines, by their names without `mpc.`."""

    def __init__(self, path: Path) -> None:
        self._tokens = tokens = TokenStream(path, case_lines(path))
        self._values = values = Evaluator(tokens)
        self._prefix: str | None = None
        try:
            # A result that is not finite is reported where the case uses it.
            with np.errstate(all="ignore"):
                while tokens.next.kind != "end" and self._statement():
                    pass
        except RecursionError:
            raise tokens.error("this is nested too deeply") from None
        if self._prefix is None:
            self._prefix = "" if "bus" in values.matrices else "mpc."

    def full_name(self, field: str) -> str:
        return f"{self._prefix}{field}"

    def names(self) -> list[str]:
        own = (x for x in self._values.matrices if x.startswith(self._prefix or "."))
        return [x.removeprefix(self._prefix or "") for x in own]

    def matrix(self, field: str) -> Matrix | None:
        return self._values.matrices.get(self.full_name(field))

    def texts(self, field: str) -> list[str]:
        return self._values.texts.get(self.full_name(field), [])

    def _statement(self) -> bool:
        """Run one statement, and say whether the file goes on."""
        tokens = self._tokens
        if tokens.next.kind == "newline" or tokens.at(";", ","):
            tokens.take()
            return True
        first = tokens.take()
        word = first.text if first.kind == "name" else None
        if word == "return" or (word == "function" and self._prefix is not None):
            return False
        if word == "function":
            self._function_line()
        elif word == "if":
            self._condition(first.line)
        elif word == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants, first.line)
        elif (first.kind, first.text) == ("mark", "["):
            self._index_function(first.line)
        elif word and tokens.accept("="):
            self._assign(word)
        elif word in self._values.matrices and tokens.at("("):
            self._assign_part(first.text)
        elif word not in _ENDS:
            raise tokens.error(_REFUSAL, first.line)
        if tokens.next.kind not in ("newline", "end") and not tokens.at(";", ","):
            raise tokens.unexpected("the end of the statement")
        return True

    def _function_line(self) -> None:
        """Version 2 returns one struct, and version 1 returns each table."""
        tokens = self._tokens
        outputs = self._names() if tokens.accept("[") else [tokens.take().text]
        self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        tokens.expect("=")
        while tokens.next.kind not in ("newline", "end") and not tokens.at(";"):
            tokens.take()

    def _names(self) -> list[str]:
        names = []
        while self._tokens.next.kind == "name" or self._tokens.at("~"):
            names.append(self._tokens.take().text)
            self._tokens.accept(",")
        self._tokens.expect("]")
        return names

    def _index_function(self, line: int) -> None:
        names = self._names()
        self._tokens.expect("=")
        constants = INDEX_FUNCTIONS.get(self._tokens.take().text)
        if constants is None or len(names) > len(constants):
            raise self._tokens.error(_REFUSAL, line)
        if self._tokens.accept("("):
            self._tokens.expect(")")
        self._define(names, constants, line)

    def _define(self, names: list[str], constants: dict[str, int], line: int) -> None:
        for name, value in zip(names, constants.values(), strict=False):
            self._values.matrices[name] = Matrix.scalar(value, line)

    def _condition(self, line: int) -> None:
        """Pass over the block of an `if` whose switch is off."""
        tokens, switch = self._tokens, self._values.expression().values
        if tokens.next.kind != "newline" and not tokens.at(";", ","):
            raise tokens.error(_REFUSAL, line)
        blocks, brackets = int(not (switch.size and switch.all())), 0
        while blocks:
            token = tokens.take()
            if token.kind == "end":
                raise tokens.error("this if has no end", line)
            if token.kind == "mark":
                brackets += (token.text in "([{") - (token.text in ")]}")
            elif token.kind == "name" and not brackets:
                if blocks == 1 and token.text in ("else", "elseif"):
                    raise tokens.error(_REFUSAL, token.line)
                blocks += (token.text in _BLOCKS) - (token.text in _ENDS)

    def _assign(self, name: str) -> None:
        tokens, values = self._tokens, self._values
        if f"{name}." == (self._prefix or "mpc."):
            raise tokens.error(_REFUSAL)
        if tokens.next.kind == "text" or tokens.at("{"):
            values.texts[name] = self._cells() if tokens.at("{") else [tokens.take().text]
            values.matrices.pop(name, None)
        else:
            matrix = values.expression()
            values.charge(matrix.values.size)
            values.matrices[name] = Matrix(matrix.values.copy(), matrix.lines)

    def _assign_part(self, name: str) -> None:
        rows, columns = self._values.subscripts(name)
        self._tokens.expect("=")
        part = self._values.expression().values
        if part.size != 1:
            if np.squeeze(part).shape != tuple(n for n in (rows.size, columns.size) if n != 1):
                raise self._tokens.error("the two sides of = differ in size")
            part = part.reshape(rows.size, columns.size)
        self._values.matrices[name].values[np.ix_(rows, columns)] = part

    def _cells(self) -> list[str]:
        """The first cell of each row, or every cell of a single row. Cells hold only names."""
        tokens, opened = self._tokens, self._tokens.take().line
        rows: list[list[str]] = [[]]
        depth = 1
        while depth:
            token = tokens.take()
            if token.kind == "end" or (token.kind, token.text) == ("mark", "="):
                raise tokens.error("this { is not closed", opened)
            if token.kind == "text":
                rows[-1].append(token.text)
            elif token.kind == "newline" or token.text == ";":
                rows.append([])
            else:
                depth += (token.text == "{") - (token.text == "}")
        # Whether the names stand in a row or a column makes no difference.
        tokens.accept("'")
        rows = [row for row in rows if row]
        return rows[0] if len(rows) == 1 else [row[0] for row in rows]
