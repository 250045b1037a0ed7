import pytest

from piranns_cli.config.tabular import read_columns
from piranns_cli.errors import InputError

CLEAN = "x,y\n-0.5,1250\n2.5e-3,0.125\n"


def read(tmp_path, content, **options):
    (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {name: list(column) for name, column in read_columns(tmp_path / "f.csv", ("x", "y"), **options).items()}


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Größen x, y\r\n\r\n" + CLEAN.replace("\n", "\r\n\r\n")).encode("cp1252"),
        CLEAN.replace("-", "−"),
        "id,x,y\n# a remark\n#1,-0.5,1250\n#2,0.0025,0.125\n",
        "# " + CLEAN.replace(",", "  "),
        "sep=;\nx;y\n-0,5;1250\n2,5E-03;0,125\n;\n",
        'Y,note,X\n"1,250.0","a, b",-0.5\n0.125,,0.0025',
        '"x","y"\n"-0,5","1250"\n"0,0025","0,125"\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert read(tmp_path, saved) == {"x": [-0.5, 0.0025], "y": [1250, 0.125]}


@pytest.mark.parametrize(
    ("saved", "said"),
    [
        ("x\ty\n1\t1,250\n", "line 2: '1,250' is ambiguous"),
        ("x;y\n0,5;1.250\n", "line 2: '1.250' is ambiguous"),
        ("x,y\n0,5,1\n", "line 2: the row has 3 values"),
        ("x,y\n1,2\n3,\n", "line 3: a value is missing"),
        ("x,y\n1,2 m\n", "'2 m' is not a number"),
        ("x,y\n#DIV/0!,2\n1,2\n", "'#DIV/0!' is not a number"),
        ("x,y\n1,nan\n", "'nan' is not a number"),
        ("x,y,x\n1,2,3\n", "repeated"),
        ("1,2\n", "no line names the columns x, y"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, saved, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, saved)


def test_an_unknown_may_differ_from_an_axis_only_in_case(tmp_path):
    assert read(tmp_path, "Y,x,y\n1,2,3\n", optional=["Y"]) == {"Y": [1], "x": [2], "y": [3]}
