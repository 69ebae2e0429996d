import numpy as np

from clients.bots.arbitrageur import Arbitrageur
from exchange.protocol.base.units import FloatArray


class OversizedArbitrageur(Arbitrageur):
    """An arbitrageur that bids `mw` for any gain, so that what does not fill moves prices."""

    def __init__(self, mw: float = 5000.0) -> None:
        if mw <= 0:
            raise ValueError("mw must be more than zero")
        super().__init__()
        self._mw = mw

    def size_mw(self, gain: FloatArray) -> FloatArray:
        return np.where(gain > 0, self._mw, 0)
