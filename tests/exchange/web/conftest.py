import os
import shutil

import pytest
from playwright.async_api import async_playwright, expect

expect.set_options(timeout=30_000)


@pytest.fixture
async def tab():
    """A page in Chromium. Its `errors` must be empty when the test ends."""
    chromium = os.environ.get("WEPEX_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not on the path; install it, or set WEPEX_CHROMIUM")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page = await browser.new_page(timezone_id="Asia/Kolkata")
        page.errors, page.requests = [], []
        page.on("console", lambda x: page.errors.append(x.text) if x.type == "error" else None)
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        page.on("request", lambda request: page.requests.append(request.url))
        yield page
        await browser.close()
    assert page.errors == []
