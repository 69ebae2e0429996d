"""What an import left out or changed, gathered so that a large case gives a few lines."""

from collections import defaultdict

_NAMES_SHOWN = 5


class Remarks:
    """The notes of an import, each with the names that it applies to."""

    def __init__(self) -> None:
        self.left_out: list[str] = []
        self._names: defaultdict[str, list[str]] = defaultdict(list)

    def note(self, remark: str, name: str) -> None:
        self._names[remark].append(name)

    def leave_out(self, reason: str, name: str) -> None:
        self.left_out.append(name)
        self.note(f"Left out, {reason}", name)

    def lines(self) -> list[str]:
        lines = []
        for remark, names in self._names.items():
            more = f" and {len(names) - _NAMES_SHOWN:,} more" if names[_NAMES_SHOWN:] else ""
            lines.append(f"{remark}: {', '.join(names[:_NAMES_SHOWN])}{more}")
        return lines
