"""The registered MW that a participant's trading is held against."""

from collections import Counter
from collections.abc import Iterable

from exchange.protocol.base.units import material_kw, to_kw
from exchange.protocol.resources import Resource

# An alert takes this many times the amount that sets an index price.
_MATERIAL_TIMES = 5


class Sizes:
    """Each participant's size: `plant_kw` is all that can generate and `registered_kw` adds its
    loads. Less than `material_kw` is too little to matter to a market of this size, which is its
    plant. With none registered, `traded_kw` stands in for that."""

    def __init__(self, resources: Iterable[Resource], traded_kw: int = 0) -> None:
        self.plant_kw: Counter[str] = Counter()
        self.registered_kw: Counter[str] = Counter()
        for resource in resources:
            self.registered_kw[resource.participant] += to_kw(resource.mw)
            if not resource.is_load:
                self.plant_kw[resource.participant] += to_kw(resource.mw)
        self.system_kw = self.plant_kw.total()
        self.material_kw = material_kw(_MATERIAL_TIMES * (self.system_kw or traded_kw))

    def load_kw(self, participant: str) -> int:
        return self.registered_kw[participant] - self.plant_kw[participant]

    def swing_kw(self, participant: str) -> int:
        """The most that its resources explain: storage can go from full charge to full output."""
        return 2 * self.registered_kw[participant]
