"""Small MATPOWER cases, written as the files that a user would have."""

from replay.io.matpower import read_case


def bus(number, kind=1, load=0, *, mvar=0, shunt=0, area=1):
    return [number, kind, load, mvar, shunt, 0, area, 1, 0, 230, 1, 1.1, 0.9]


def gen(at, mw=0, *, on=1, most=200, least=0, volts=1):
    return [at, mw, 0, 99, -99, volts, 100, on, most, least]


def line(start, end, x=0.1, *, r=0, b=0, rates=(0, 0, 0), tap=0, shift=0, on=1):
    return [start, end, r, x, b, *rates, tap, shift, on]


# Equal reactances, so two thirds of a transfer goes direct.
TRIANGLE = {
    "bus": [bus(1, 3), bus(2, 2), bus(3, 1, 90, area=2)],
    "gen": [gen(1), gen(2, 30)],
    "branch": [line(1, 2), line(1, 3, rates=(40, 45, 0)), line(2, 3, rates=(80, 0, 0))],
    "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 20, 0]],
}


def case_text(**tables):
    """The triangle, with `tables` in place of its own; None leaves one out."""
    if "gen" in tables:
        tables.setdefault("gencost", None)
    text = "function mpc = small\n% Made for these tests.\nmpc.baseMVA = 100;\n"
    for name, rows in (TRIANGLE | tables).items():
        if rows is not None:
            body = "".join(" ".join(map(str, row)) + ";\n" for row in rows)
            text += f"mpc.{name} = [\n{body}];\n"
    return text


def write_case(folder, extra="", **tables):
    path = folder / "small.m"
    path.write_text(case_text(**tables) + extra, encoding="utf-8")
    return path


def small_case(folder, extra="", **tables):
    return read_case(write_case(folder, extra, **tables))
