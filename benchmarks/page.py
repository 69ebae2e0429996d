"""How long the page takes to draw each view, while a demo's prices move every round.

Usage: python benchmarks/page.py SCENARIO
"""

import shutil
import subprocess
import sys

import numpy as np
from playwright.sync_api import sync_playwright

SECONDS = 15
# The gaps between frames show all that holds the page up, its layout and painting too.
WATCH_FRAMES = """(seconds) => new Promise((resolve) => {
  const times = [];
  const next = (time) => {
    times.push(time);
    if (time - times[0] < 1000 * seconds) requestAnimationFrame(next);
    else resolve(times);
  };
  requestAnimationFrame(next);
})"""


def main(scenario):
    command = [sys.executable, "-u", "-m", "wepex", "demo", scenario]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo,
        sync_playwright() as playwright,
    ):
        try:
            url = next(x for x in demo.stdout if "open http" in x).split()[-1]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 900})
            page.goto(url)
            print("| View | Frames a second | Longest frame, ms |\n|---|---|---|")
            for view in ("Prices", "One hour", "Grid", "Trade"):
                page.get_by_role("link", name=view).click()
                page.wait_for_timeout(1000)
                gaps = np.diff(page.evaluate(WATCH_FRAMES, SECONDS))
                print(f"| {view} | {1000 / gaps.mean():.0f} | {gaps.max():.0f} |")
        finally:
            demo.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
