import numpy as np
import pytest

from piranns_cli import solve
from piranns_cli.config.tabular import Wanted, read_columns
from piranns_cli.errors import InputError

CLEAN = "x,y\n-0.5,1250\n2.5e-3,0.125\n"


def read(tmp_path, content, required=("x", "y"), **options):
    (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    sheet = read_columns(tmp_path / "f.csv", Wanted(required, **options))
    return {name: list(column) for name, column in sheet.columns.items()}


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
        CLEAN.encode("utf-16-be"),
        "x (m),y [°C]\n-0.5,1250\n0.0025,0.125\n",
        "x (m)  y (K)\n-0.5 1250\n0.0025 0.125\n",
        "TOA5,station\nx,y\nm,1\n,Avg\n-0.5,1250\n0.0025,0.125\n\nMean,625\n2 rows\nEnd, of, the, file\n",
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


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["2026-02-28 23:59:30", "2026-03-01 00:00:00.5"], 30.5),
        (["2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"], 120),
        (["12/31/25 11:59:00 PM", "01/01/26 12:01:00 AM"], 120),
        (["13/01/2026 09:00", "02/02/2026 09:00"], 20 * 86400),
        (["01.02.2026 09:00:00,25", "02.02.2026 09:00:00,75"], 86400.5),
        (["01/02/2026 09:00", "01/02/2026 09:30"], 1800),  # one day, whichever it is
        (["1-Mar-2026", "3-Mar-2026"], 2 * 86400),
        (["March 1, 2026 9:00 am", "March 1, 2026 1:00 pm"], 4 * 3600),
        (["23:59:50", "00:00:10"], 20),
    ],
)
def test_dates_and_clock_times_become_seconds(tmp_path, stamps, seconds):
    text = f"Date Time;u\n{stamps[0]};1\n{stamps[1]};2\n"
    assert read(tmp_path, text, ("t", "u"), headings=(("t", "Date Time"),))["t"] == [0, seconds]


def test_a_date_beside_a_clock_time_belongs_to_it(tmp_path):
    assert read(tmp_path, "Date,Time\n2026-03-01,09:00\n2026-03-03,09:01\n", ("t",)) == {"t": [0, 2 * 86400 + 60]}


def test_a_date_with_two_readings_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: the date '02/02/2026' is ambiguous"):
        read(tmp_path, "t\n01/02/2026\n02/02/2026\n", ("t",))
    with pytest.raises(InputError, match="a spreadsheet's number for a date"):
        read(tmp_path, "Date\n46095.375\n", ("t",), headings=(("t", "Date"),))


def test_a_fit_takes_a_loggers_file_and_says_what_it_skipped(tmp_path):
    rows = "".join(f"2026-03-01 09:0{k}:00,{20 + 60 * np.exp(-60 * k / 500)},3.6,ok\n" for k in range(6))
    (tmp_path / "log.csv").write_text(f"Logger 7\nDate Time,Probe 1 [degC],battery,state\n{rows}End of file\n")
    config = {"unknowns": "T", "domain": {"t": [0, 300]}, "pde": "dt(T) = (20 - T)/tau", "initial": "T = 80"}
    data = {"file": tmp_path / "log.csv", "columns": {"t": "Date Time", "T": "Probe 1"}}
    result = solve(config | {"find": {"tau": 300}, "data": data})
    assert result.outputs["tau"]["value"] == pytest.approx(500, rel=1e-6)
    assert all(words in result.notices[0] for words in ("'battery', 'state'", "line 9", "since 2026-03-01 09:00:00"))
    with pytest.raises(InputError, match="the header seems to be 'Date Time,Probe 1"):
        solve(config | {"find": {"tau": 300}, "data": data["file"]})


@pytest.mark.parametrize("unknown", ["T", "u"])
def test_a_column_T_of_a_table_is_not_the_time(tmp_path, unknown):
    (tmp_path / "start.csv").write_text("x,T\n0,20\n1,30\n")
    config = {"unknowns": unknown, "tables": {"given": tmp_path / "start.csv"}, "domain": {"x": [0, 1], "t": [0, 1]}}
    result = solve(config | {"pde": f"dt({unknown}) = 0", "initial": f"{unknown} = given", "tolerance": 1e-3})
    assert result(0.3, 1) == pytest.approx(23)


def test_an_export_reads_back_as_a_table(cli, tmp_path):
    disc = {"domain": {"x": [-1, 1], "y": [-1, 1], "keep": {"disc": "x^2 + y^2 < 1"}}, "tolerance": 1e-2}
    solve(disc | {"pde": "-lap(u) = 4", "boundary": {"all": "u = x"}}, tmp_path).close()
    assert cli("export", tmp_path, tmp_path / "u.csv").code == 0
    again = {"tables": {"given": tmp_path / "u.csv"}, "pde": "lap(u) = 0", "boundary": {"all": "u = given"}}
    assert solve(disc | again)(0.5, 0.2) == pytest.approx(0.5, abs=1e-2)
