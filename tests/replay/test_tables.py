import pytest

from replay.errors import InputError
from replay.tables import Table

PLAIN = "name,mw\nPeña,1234.5\nB,2\n"


def read(tmp_path, content):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row.text("name"), row.number("mw")) for row in Table(path, ["name", "mw"], [])]


@pytest.mark.parametrize(
    "content",
    [
        *[PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")],
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        'Plants, July\n\n MW , Name ,Notes,\n1234.5, "Peña",old,\n,,,\n2,B\n\n',
        "name,mw,Remarks\nPeña\N{NO-BREAK SPACE},1234.5,x\nB,2,",
    ],
    ids=range(10),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == [("Peña", 1234.5), ("B", 2)]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("name,mw\n\nA,ten", "row 3, column mw: 'ten' is not a number"),
        ("name,mw\nA,nan", "row 2, column mw: 'nan' is not a number"),
        ("name,mw\nA,1e999", "row 2, column mw: '1e999' is not a number"),
        ("name,mw\nA", "row 2, column mw: is empty"),
        ("name,mw\nA,1,5", "row 2, column 3: '5' stands under no heading"),
        ('name,mw\nA,"1,500"', "row 2, column mw: '1,500' is not a number"),
        ("name;mw\nA;1.500", "row 2, column mw: '1.500' could have a decimal mark or a thousands"),
        ("name;mw\nA;0,5\nB;1.500", "row 3, column mw: '1.500' is not a number written like"),
        ('name,mw\n"A,1\nB,2', "row 2: a quotation mark"),
        ("name,kw\nA,1", "row 1, column mw: the header lacks it"),
        ("name,mw,MW\nA,1,2", "row 1, column MW: appears twice"),
        ("name,mw,nmae\nA,1,2", "row 1, column nmae: is unknown; did you mean name"),
        (PLAIN.encode("cp1252"), "line 2: not Unicode text; save it as UTF-8"),
        ("", "row 1, column name: the header lacks it"),
    ],
)
def test_a_bad_table_is_reported_by_file_row_and_column(tmp_path, content, complaint):
    with pytest.raises(InputError, match=rf"t\.csv, {complaint}"):
        read(tmp_path, content)
