"""A user's program, written against the first release. It is run with that release's library."""

import asyncio
import json
import sys

from wepex import Bot, Client, Transmission


class Seller(Bot):
    def on_round(self, trader):
        trader.trade_to("South", -5)


async def main(url, seller_token, buyer_token):
    async with Client(url, seller_token) as seller, Client(url, buyer_token) as buyer:
        selling, hour = asyncio.create_task(seller.run(Seller())), buyer.market.hours[5]
        await buyer.outcome(buyer.trader.buy("South", 2, hour, at_market=True))
        print(sys.modules["clients"].__file__, flush=True)
        while "West" not in buyer.market.zones:
            await buyer.next_round()
        await buyer.outcome(buyer.trader.buy("South", 1, hour, at_market=True))
        legs = [Transmission("South", "West")]
        await buyer.outcome(buyer.trader.bid(legs, 3, hour, at_market=True))
        position = buyer.trader.position("West")[buyer.market.index(hour)]
        print(json.dumps([position, buyer.trader.cash_usd, selling.done()]))
        selling.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
