"""OMIE's files, against crossings of their curves that were computed elsewhere."""

import csv
import json
from collections import Counter

import pytest

from replay.importers.omie import import_omie
from replay.io.errors import InputError
from tests.support.streams import replayed

CAB = f"{1:10}{0:5}UNIT1  {'CENTRAL DE LA PEÑA':30}VO{0:17.3f}{99:7.1f} 120251025100000"
CURVES = """OMIE - Mercado de electricidad;;;;

Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);
3;02/01/2015;MI;;C;1.443,8;180,30;O;
3;02/01/2015;MI;;C;1.443,8;180,30;C;
;;;;;;;;"""


def det(hour, mw=5):
    return f"{1:10}{0:5}{hour:3} 0 1 0{-12.5:17.3f}{mw:7.1f}    0.00.000"


def imported(folder, **files):
    (folder / "in").mkdir()
    for name, text in files.items():
        (folder / "in" / f"{name}.1").write_text(text, "latin-1")
    found = import_omie(folder / "in", folder / "out")
    return found, (folder / "out/bids.csv").read_text().splitlines()[1:]


def replayed_day(data, name, out):
    expected = json.loads((data / f"bids/expected/{name}.json").read_text())
    found = import_omie(data / "bids" / name, out)
    return expected, found, replayed(out / "bids.csv", scenario=str(out), out=out).summary


@pytest.mark.long
def test_a_real_day_closes_within_a_tick_of_where_its_curves_cross(data, tmp_path):
    expected, found, summary = replayed_day(data, "omie-2025-06-21", tmp_path)
    counts = expected["counts"]
    assert found.set_aside == {"hours_not_in_day": counts["steps_in_period_25"]}
    assert found.steps + counts["steps_in_period_25"] == counts["steps"]
    assert (found.ignored["block_steps"], found.ignored["minimum_income_offers"]) == (262, 27)
    prices = [x["simple_price_low"] for x in expected["hours"]]
    assert [x.price for x in summary.closing_prices] == pytest.approx(prices, abs=0.0101)
    assert f"{summary.closing_prices[0].hour:%d %H}" == "20 22"
    assert summary.figures["refused"] == 0


def test_the_2009_hour_closes_at_the_price_and_volume_of_its_offered_curves(data, tmp_path):
    expected, _, summary = replayed_day(data, "omie-2009-01-02", tmp_path)
    crossing, net_mw = expected["simple_crossing_of_offered_steps"], Counter()
    assert [x.price for x in summary.closing_prices] == [crossing["price_low_eur_per_mwh"]]
    with (tmp_path / "trades.csv").open() as file:
        for row in csv.DictReader(file):
            net_mw[row["participant"]] += float(row["mw"]) * (1 if row["side"] == "buy" else -1)
    assert net_mw["Buyers"] == pytest.approx(crossing["volume_mwh"])


def test_hour_25_is_kept_on_the_day_that_has_one(tmp_path):
    found, rows = imported(tmp_path, CAB_20251026=CAB, DET_20251026=f"{det(25)}\n{det(3, 0)}")
    assert rows == ["2025-10-25T08:00:00Z,UNIT1,2025-10-26T22:00:00Z,Iberia,sell,5,-12.5,curve"]
    assert found.set_aside == {"empty_steps": 1}


def test_quarters_are_bid_as_their_hours_mean_curve(tmp_path):
    steps = "\n".join([det(97, 4), det(98, 8), det(100, 2), det(1, 10)])
    _, rows = imported(tmp_path, CAB_20251026=CAB, DET_20251026=steps)
    hours_and_mw = [(row.split(",")[2], row.split(",")[5]) for row in rows]
    assert hours_and_mw == [("2025-10-26T22:00:00Z", "3.5"), ("2025-10-25T22:00:00Z", "2.5")]


@pytest.mark.parametrize(("period", "mw"), [("3", "1443.8"), ("H3Q2", "360.95")])
def test_the_curves_of_2025_have_periods_that_are_hours_or_quarters(tmp_path, period, mw):
    curves = CURVES.replace("Hora", "Periodo").replace("Energía", "Potencia")
    _, [row] = imported(tmp_path, curva=curves.replace("\n3;", f"\n{period};"))
    assert row.split(",")[2:6] == ["2015-01-02T01:00:00Z", "Iberia", "buy", mw]


def test_later_curves_are_in_euros_for_each_mwh(tmp_path):
    _, rows = imported(tmp_path, curva=CURVES)
    assert rows == [
        "2015-01-01T11:00:00Z,Buyers,2015-01-02T01:00:00Z,Iberia,buy,1443.8,180.3,curve"
    ]


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"CAB_20251026": CAB}, r"needs DET_20251026\.1 beside it"),
        ({"CAB_20251026": CAB, "DET_20251026": det(101)}, r"line 1, column 16 \(hour\): .* 100"),
        ({"CAB_20251026": CAB, "DET_20251026": det(1)[:-3]}, "line 1: has 57 characters"),
        ({"CAB_20251026": CAB, "DET_20251026": det(1).replace("-12", "-1x")}, r"25 \(price\)"),
        ({"CAB_20251026": "", "DET_20251026": det(1)}, "has no offer 1 in version 0"),
        ({"a": CURVES, "b": CURVES}, "has hour 3 of 2015-01-02 too"),
        ({"a": CURVES.replace("1.443,8", "x")}, "line 4, column Energía Compra/Venta"),
        ({"notes": "x"}, "has neither"),
    ],
    ids=range(8),
)
def test_a_faulty_file_is_named_and_nothing_is_written(tmp_path, files, complaint):
    with pytest.raises(InputError, match=complaint):
        imported(tmp_path, **files)
    assert not (tmp_path / "out").exists()
