"""A 50 MW gas plant that runs in every hour whose posted price covers its fuel."""

import numpy as np

from wepex import Bot, Resource

CAPACITY_MW = 50
COST = 22.10  # $/MWh


class Peaker(Bot):
    def resources(self, market):
        return [Resource("Peaker", "generator", market.zones[0], CAPACITY_MW)]

    def on_round(self, trader):
        zone = trader.market.zones[0]
        prices = trader.market.prices(zone)  # one for each of the 168 open hours
        delivered = trader.market.meter_multipliers(zone)  # what is left of a MW after losses
        output = np.where(prices * delivered > COST, CAPACITY_MW, 0)
        # A position is bought less sold, so this sells the output, or buys it back.
        trader.trade_to(zone, -output * delivered)

    def on_fill(self, trader, fill):
        if fill.number == 1:  # A week has thousands more.
            print(f"{fill.legs[0].side} {sum(fill.mw):.1f} MWh for ${abs(fill.cash_usd):,.2f}")
