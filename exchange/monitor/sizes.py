"""The registered MW that a participant's trading is held against."""

from collections import Counter
from collections.abc import Iterable

from exchange.protocol.base.units import KW_PER_MW, to_kw
from exchange.protocol.resources import Resource

_MATERIAL_SHARE = 0.005
_LEAST_MATERIAL_KW = 5 * KW_PER_MW


class Sizes:
    """Each participant's size: `plant_kw` is all that can generate and `registered_kw` adds its
    loads. Less than `material_kw` is too little to matter to a market of this size."""

    def __init__(self, resources: Iterable[Resource]) -> None:
        self.plant_kw: Counter[str] = Counter()
        self.registered_kw: Counter[str] = Counter()
        for resource in resources:
            self.registered_kw[resource.participant] += to_kw(resource.mw)
            if not resource.is_load:
                self.plant_kw[resource.participant] += to_kw(resource.mw)
        self.system_kw = self.plant_kw.total()
        self.material_kw = max(round(_MATERIAL_SHARE * self.system_kw), _LEAST_MATERIAL_KW)

    def swing_kw(self, participant: str) -> int:
        """The most that its resources explain: storage can go from full charge to full output."""
        return 2 * self.registered_kw[participant]
