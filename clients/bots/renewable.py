import math
import random

from clients.bots.generator import Generator
from clients.bots.location import Location
from clients.bots.profile import Actuals, Profile


class Renewable(Generator):
    """Sells whatever is available, and curtails when the price falls below `cost`."""

    def __init__(
        self,
        location: Location,
        available: Profile,
        cost: float = 0.0,
        actuals: Actuals | None = None,
        readiness_price: float = 0.0,
        *,
        dice: random.Random | None = None,
    ) -> None:
        curve = [(math.inf, cost)]
        super().__init__(location, curve, available, actuals, readiness_price, dice=dice)
