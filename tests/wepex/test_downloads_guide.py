"""The guide to downloads, followed with made-up files in SMARD's and ENTSO-E's layouts."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.scenarios import simulate
from tests.wepex.test_docs import blocks

BERLIN, QUARTER = ZoneInfo("Europe/Berlin"), timedelta(minutes=15)
FIRST = datetime(2025, 10, 19, 22, tzinfo=UTC)
QUARTERS = range(-96 * 210, 96 * 9)


def load_mw(i):
    return 50_000 + 8 * (i % 1000)


def ends(i):
    return [(FIRST + x * QUARTER).astimezone(BERLIN) for x in (i, i + 1)]


def smard(headings, *mw):
    lines = [
        "\ufeffDatum von;Datum bis;" + ";".join(f"{x} [MWh] Originalauflösungen" for x in headings)
    ]
    for i in QUARTERS:
        cells = (f"{x(i) / 4:,.2f}".translate(str.maketrans(",.", ".,")) for x in mw)
        times = [f"{x:%d.%m.%Y %H:%M}" for x in ends(i)]
        lines.append(";".join([*times, *(cells if i < 96 * 8 else "-" * len(mw))]))
    return "\r\n".join(lines)


def entso_e():
    """Only the times around a clock change say which clock they are on."""
    lines = [
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"'
    ]
    for i in QUARTERS:
        times = [
            f"{x:%d/%m/%Y %H:%M:%S}" + f" ({x:%Z})" * (is_near and x.hour < 3)
            for x in ends(i)
            for is_near in [(x.month, x.day) in ((3, 30), (10, 26)) and x.hour > 0]
        ]
        lines.append(f'"{" - ".join(times)}","BZN|DE-LU","{load_mw(i)}.00","n/e"')
    return "\n".join(lines)


@pytest.mark.parametrize("source", ["SMARD", "ENTSO-E"])
def test_the_guide_gives_a_week_with_the_downloads_energy(tmp_path, source):
    page = "docs/guides/downloads.md"
    settings, other_load, _ = blocks(page, "toml")
    files = {
        "resources.csv": blocks(page, "csv")[0],
        "generation.csv": smard(
            ["Wind Offshore", "Wind Onshore", "Photovoltaik"],
            *(lambda i, mw=mw: mw for mw in (1000, 9000, 2000)),
        ),
    }
    if source == "SMARD":
        headings = ["Netzlast", "Netzlast inkl. Pumpspeicher"]
        files["consumption.csv"] = smard(headings, load_mw, lambda i: 1)
    else:
        head, _, generation = settings.split("[[series]]")
        settings, files["total-load.csv"] = f"{head}{other_load}[[series]]{generation}", entso_e()
    for name, text in (files | {"scenario.toml": settings}).items():
        (tmp_path / name).write_text(text, "utf-8")

    result = simulate(tmp_path, "horizon_hours=24")[1].figures()

    # Lignite, coal and gas serve what wind and sun leave, in that order.
    left_mw = [sum(load_mw(4 * h + i) for i in range(4)) / 4 - 11_000 for h in range(169)]
    usd = sum(15_000 * (75 + 95) + (mw - 30_000) * 120 for mw in left_mw)
    assert result["least_cost_usd"] == pytest.approx(usd)
    assert result["unserved_mwh"] == 0
