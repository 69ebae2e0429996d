"""Units of power and energy, as a heading or the user names them."""

import re
from datetime import timedelta
from typing import NamedTuple

from exchange.protocol.base.hours import HOUR

_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
UNITS = (*_MW, *(f"{x}h" for x in _MW))
_NAME = r"([kmg]?wh?)"
_BRACKETED = re.compile(rf"(.*?) ?[\[(] ?{_NAME} ?[\])].*", re.IGNORECASE)
_TRAILING = re.compile(rf"(?:(.*?)(?: in |[ _]))?{_NAME}", re.IGNORECASE)
_OTHER = re.compile(r"[\[(][^\])]*(?:/[kmg]?wh?|w/m|%|va|wp)[^\])]*[\])]", re.IGNORECASE)


class Unit(NamedTuple):
    """One of `UNITS`."""

    name: str

    @property
    def is_energy(self) -> bool:
        return self.name.endswith("h")

    def mw(self, length: timedelta) -> float:
        """The mean MW of one of it, in a period of this length."""
        return _MW[self.name.removesuffix("h")] / (length / HOUR if self.is_energy else 1)


def find_unit(name: str) -> Unit | None:
    return next((Unit(x) for x in UNITS if x.casefold() == name.casefold()), None)


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """What the column is of, and the unit that its heading gives."""
    if found := _BRACKETED.fullmatch(heading) or _TRAILING.fullmatch(heading):
        return found[1] or "", find_unit(found[2])
    return heading, None


def has_other_unit(heading: str) -> bool:
    """Whether it is plainly a price, a share or the like."""
    return bool(_OTHER.search(heading))
