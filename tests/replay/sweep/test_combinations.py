import pytest

from replay.io.errors import InputError
from replay.sweep.combinations import combinations


def test_several_settings_make_a_product():
    assert combinations([], 1) == [()]
    assert combinations(["market.tick = 1, 2", "Days=3,4"], 1) == [
        ("tick=1", "days=3"),
        ("tick=1", "days=4"),
        ("tick=2", "days=3"),
        ("tick=2", "days=4"),
    ]


@pytest.mark.parametrize(
    "values",
    [
        ['["A","B"]', '["A", "C]"]'],
        ['"a,b"', "'c,d'", r'"e\",f"'],
        ["O'Hare", "O'Neill"],
        ["a=b", '""'],
    ],
)
def test_a_value_can_hold_commas(values):
    assert combinations(["name=" + ",".join(values)], 1) == [(f"name={x}",) for x in values]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("tik=1,2", "--set tik=1,2: no such setting; did you mean tick"),
        ("tick", "write it as KEY=VALUE"),
        ("tick=1,", "--set tick=1,: has an empty value"),
        ("tick=1,1", "has a value twice"),
        ("tick=1 market.tick=2", "tick is set twice"),
        ('zones=["A","B"', "brackets do not match"),
        ("seed=1,2", "use --seeds"),
        ("tick=1,2,3", "150,000 runs, and the most is 100,000"),
    ],
)
def test_bad_options_are_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        combinations(options.split(), 50_000)
