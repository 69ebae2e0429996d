"""The web page, in a real browser against a real server."""

import asyncio
import re
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from playwright.async_api import expect

from clients.client import Client
from exchange.protocol.base.hours import hour_number
from exchange.protocol.operator_orders import Amend
from replay.io.errors import silent
from replay.scenario.load import load_scenario
from tests.support.desk import WEST
from tests.support.scenarios import TWO_ZONES, write_scenario
from tests.support.servers import ServerProcess, client, end_round, running
from wepex.host.demo import Demo

MARKUP = "<img src=x onerror=alert(1)><b>Eve</b>"
VIEWS = "Prices", "One hour", "Grid", "Reserves", "Real time"


def part(tab, name):
    return tab.locator(f"section:not([hidden]) [data-part={name}]")


async def sign_in(tab, url, token):
    await tab.goto(url.replace("ws", "http", 1))
    await tab.locator("#open-sign-in").click()
    await tab.get_by_label("Token").fill(token)
    await tab.keyboard.press("Enter")
    await expect(tab.locator("#sign-out")).to_be_visible()
    await expect(tab.locator("#status")).to_have_text("Live")


@asynccontextmanager
async def watching(tab, tmp_path, *overrides, **changes):
    async with running(tmp_path, *overrides, **changes) as live:
        live.gateway.is_public = True
        await live.listen()
        await tab.goto(live.page_url)
        await expect(tab.locator("#status")).to_have_text("Live")
        yield live
        await tab.goto("about:blank")


async def test_a_trader_signs_in_trades_and_survives_a_restart(tab, tmp_path):
    scenario, pace = write_scenario(tmp_path / "scenario"), ("--set", "round_seconds=0.2")
    async with ServerProcess(scenario, tmp_path / "market.db", *pace) as server:
        await sign_in(tab, server.url, await server.token(MARKUP))
        await expect(tab.locator("#who")).to_have_text(MARKUP)
        async with Client(server.url, await server.token("bob")) as bob:
            await tab.get_by_label("First hour").first.select_option(index=4)
            hour = datetime.fromtimestamp(
                3600 * int(await tab.get_by_label("First hour").first.input_value()), UTC
            )
            await tab.get_by_label("MW in each hour").fill("10\t20")
            await tab.get_by_role("button", name="Send bid").click()
            await expect(part(tab, "bids")).to_contain_text("Buy North")
            sale = await bob.outcome(bob.trader.sell("North", 4, hour, at_market=True))
            price = f"{sale.fills[0].price[0]:.2f}"
            await expect(part(tab, "answer")).to_contain_text(f"Filled 4 of 30 MWh at ${price}")

            await server.kill()
            await expect(tab.locator("#banner")).to_contain_text("Disconnected")
            await expect(tab.get_by_role("button", name="Send bid")).to_be_disabled()
            # This one fills while the page cannot sign in.
            await tab.context.set_offline(True)
            await server.start()
            await bob.outcome(bob.trader.sell("North", 6, hour, at_market=True))
            await tab.context.set_offline(False)
        await expect(tab.locator("#banner")).to_be_hidden()
        await expect(part(tab, "fills").locator("tbody tr")).to_have_count(2)
        await expect(part(tab, "positions").locator("td").nth(2)).to_have_text("10")
        await tab.get_by_role("button", name="Withdraw", exact=True).click()
        await expect(part(tab, "bids")).to_have_text("None.")
        assert await tab.locator("img, b").count() == 0
        assert {url.split("/")[2] for url in tab.requests} == {server.url.split("/")[2]}
        await tab.goto("about:blank")
    # The browser itself reports each attempt on a server that is down, and no page can stop that.
    tab.errors[:] = [x for x in tab.errors if not x.startswith("WebSocket connection to")]


async def test_every_view_fits_a_narrow_screen_and_has_units_and_names_as_text(tab, tmp_path):
    zone = "<b<i&amp;%{x}"
    files = {
        name: text.replace("North", zone).replace("Tie", MARKUP) for name, text in TWO_ZONES.items()
    }
    await tab.set_viewport_size({"width": 360, "height": 700})
    await tab.emulate_media(color_scheme="dark")
    async with watching(tab, tmp_path, "real_time=true", files=files) as live:
        async with client(live, "ann") as ann:
            await ann.confirm(ann.trader.sell(zone, [5] * 24, limit=40))
        await end_round(live, seconds=2 * 3600)
        await expect(tab.locator(".legendtext").first).to_have_text(zone)
        for view in VIEWS:
            await tab.get_by_role("link", name=view).click()
            await expect(tab.get_by_role("link", name=view)).to_have_attribute(
                "aria-current", "page"
            )
            for chart in await tab.locator("section:not([hidden]) .chart").all():
                await expect(chart.locator(".xtitle")).to_have_text(re.compile(r"\(.+\)"))
                await expect(chart).to_contain_text("MW")
            assert await tab.evaluate("document.documentElement.scrollWidth") == 360
        await expect(tab.locator(".map")).to_contain_text(MARKUP)
        await expect(tab.locator("html")).to_have_attribute("data-theme", "dark")
        await expect(tab.get_by_role("link", name="Trade")).to_be_hidden()
        assert await tab.locator("img, b, i").count() == 0


async def test_the_prices_drawn_are_the_markets_as_rounds_and_hours_pass(tab, tmp_path):
    async with watching(tab, tmp_path) as live:
        bots = await live.start_bots()
        for _ in range(12):
            await end_round(live, *bots, seconds=1000)
        posted = live.market.greet("")[1].series["energy_price"]
        assert len(set(posted["South"])) > 1
        await expect(tab.locator("#clock")).to_contain_text("round 12")
        assert await part(tab, "heat").evaluate("x => x.data[0].z") == list(posted.values())


async def test_a_zone_that_an_amendment_adds_is_drawn(tab, tmp_path):
    async with watching(tab, tmp_path) as live:
        await live.take_order("kim", Amend("a", settings={"fee": 1}, grid=WEST))
        await end_round(live)
        await expect(tab.locator("#clock")).to_contain_text("round 1")
        await expect(part(tab, "heat")).to_contain_text("West")


async def test_the_day_that_the_clocks_go_back_has_25_hours(tab, tmp_path):
    settings = "timezone=America/New_York", "start=2026-11-01", "horizon_hours=25"
    async with watching(tab, tmp_path, *settings):
        await tab.get_by_role("link", name="One hour").click()
        hours = tab.locator("[data-view=hour] [data-pick=hour] option")
        labels = await hours.all_text_contents()
        assert labels[1:3] == ["Sun 1 Nov 01:00 EDT", "Sun 1 Nov 01:00 EST"]
        assert labels[-1] == "Sun 1 Nov 23:00 EST"
        await tab.get_by_label("Time zone").select_option(index=1)
        await expect(hours.first).to_have_text("Sun 1 Nov 09:30 GMT+5:30")


async def test_an_operator_derates_halts_and_sees_alerts(tab, tmp_path):
    async with running(tmp_path) as live, client(live, MARKUP) as eve:
        await sign_in(tab, live.url, await live.tokens.issue("kim", "operator"))
        for _ in range(30):
            eve.trader.sell("South", 500)
            await eve.outcome(eve.trader.buy("South", 500))
        await end_round(live, seconds=3600)
        # By value, since the list may be drawn again as the hour closes.
        second_open_hour = hour_number(live.market.greet("")[1].first_hour) + 1
        await tab.locator("[data-view=operate] [name=hour]").select_option(str(second_open_hour))
        await tab.get_by_role("button", name="Derate").click()
        await expect(part(tab, "orders")).to_contain_text("Derate Tie to 50%")
        await end_round(live, eve)
        assert eve.market.series("path_limit_mw", "Tie")[:3].tolist() == [100, 50, 50]
        await tab.get_by_label("Reason").fill(MARKUP)
        await tab.keyboard.press("Enter")
        await expect(tab.locator("#banner")).to_have_text(re.compile(re.escape(MARKUP)))
        assert live.market.status.is_halted
        await tab.get_by_role("button", name="Resume").click()
        await expect(tab.locator("#status")).to_have_text("Live")
        await expect(part(tab, "alerts")).to_contain_text(f"{MARKUP}Self trade")
        await tab.goto("about:blank")


async def test_a_private_exchange_shows_nothing_to_a_wrong_token(tab, tmp_path):
    async with running(tmp_path) as live:
        await tab.goto(live.page_url)
        await expect(tab.locator("#private")).to_be_visible()
        await tab.locator("#open-sign-in").click()
        await tab.keyboard.type("wrong\n")
        await expect(tab.locator("dialog")).to_contain_text("this token is not valid")
        await expect(tab.locator("nav")).to_be_hidden()


async def test_a_visitor_to_the_demo_trades_with_the_bots_by_keyboard_alone(tab, tmp_path):
    class Audience:
        url = asyncio.get_running_loop().create_future()

        def opened(self, url, page_url, bots):
            self.url.set_result(page_url)

        def round_ended(self, *news):
            pass

        hour_closed = dispatched = round_ended

    async def tab_to(name):
        for _ in range(30):
            await tab.keyboard.press("Tab")
            if await tab.evaluate("document.activeElement.textContent") == name:
                return await tab.keyboard.press("Enter")
        raise AssertionError(f"Tab never reaches {name}")

    demo = Demo(load_scenario(write_scenario(tmp_path / "scenario")), Audience(), 0)
    running_demo = asyncio.create_task(demo.run(1000, None, 0, silent))
    try:
        await tab.goto(await Audience.url)
        await expect(tab.locator("#who")).to_have_text("Visitor 1")
        await tab_to("Trade")
        await expect(part(tab, "ticket")).to_be_visible()
        await tab_to("Send bid")
        await expect(part(tab, "fills")).to_contain_text("Buy North")
        await tab.goto("about:blank")
    finally:
        running_demo.cancel()
        await asyncio.wait([running_demo])
