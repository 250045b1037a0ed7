import json

import pytest
from helpers import CONFIGS, ROD, SQUARE, study_of

from piranns_cli import InputError, solve
from piranns_cli.config.preflight import check

CLEAN = """\
title: Wärme
define:
  lambda: 2
  N: 1e-3
domain:
  x: [-1, 1]
pde: -lambda*dx(u, 2) = N
boundary:
  all: u = 0
tolerance: 1e-6
"""


def refusal(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError) as error:
        check(study_of(tmp_path / "p.yaml"))
    return str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("tolerance", "tolerence", ["line 10", "Did you mean 'tolerance'"]),
        ("tolerance: 1e-6", "theta: 0.5", ["line 10", "Put it under 'adapt'"]),
        ("tolerance: 1e-6", "adapt:\n  theta: 1.5", ["line 11", "adapt.theta", "less than or equal to 1"]),
        ("tolerance: 1e-6", "network: {N: 999999}", ["network.N", "5000"]),
        ("tolerance: 1e-6", "network: {activation: gausian}", ["Did you mean 'gaussian'"]),
        ("tolerance: 1e-6", "partition: 1000000", ["over 200000 elements"]),
        ("tolerance: 1e-6", "pde: u = 1", ["line 10", "repeated", "line 7"]),
        ("tolerance: 1e-6", "exact: !!python/object/apply:os.getcwd []", ["tags are not allowed"]),
        ("= N", "= M", ["line 7", "pde:", "'M' is not defined"]),
        ("= N", "= sqrt(x)", ["line 7", "NaN", "at x = -"]),
        ("= N", "= dn(u)", ["only on the boundary"]),
        ("[-1, 1]", "[1, 1]", ["line 6", "empty"]),
        ("[-1, 1]", "[0, 0,5]", ["line 6", "decimal points"]),
        ("[-1, 1]", "[-1, 1]\n  keep: {part: x > 2}", ["empty"]),
        ("  all:", "  xmin:", ["xmax needs 1 condition and has none", "x = 1"]),
        ("  all:", "  xmni:", ["line 9", "Did you mean 'xmin'"]),
        ("  all:", "\tall:", ["line 9", "spaces"]),
        ("u, 2)", "u, 4)", ["needs 2 conditions and has 1"]),
    ],
)
def test_bad_input_names_the_place_the_cause_and_a_remedy(tmp_path, old, new, said):
    message = refusal(tmp_path, CLEAN.replace(old, new))
    assert all(words in message for words in ["p.yaml", *said]), message


def test_aliases_cannot_blow_up(tmp_path):
    bomb = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12))
    assert "aliases expanded" in refusal(tmp_path, bomb)
    assert "aliases expanded" in refusal(tmp_path, "a: &a [*a]")
    assert "nests over" in refusal(tmp_path, "a: " + "[" * 5000)
    assert "larger than 1 MB" in refusal(tmp_path, CLEAN + "#" * 10**6)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("-", "−").replace(" ", "\u00a0").encode(),
        CLEAN.replace("pde", "PDE").replace("domain", "\n\nDomain").encode(),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "clean.yaml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "saved.yaml").write_bytes(saved)
    assert study_of(tmp_path / "saved.yaml").settings == study_of(tmp_path / "clean.yaml").settings


def test_commas_in_brackets_do_not_split_an_expression(tmp_path):
    (tmp_path / "p.yaml").write_text("define: {a: max(x, 2), b: 1}\ndomain: {x: [0, 1]}\npde: [dx(u, 0) = a + b]\n")
    assert solve(tmp_path / "p.yaml")(0.5) == pytest.approx(3)


def test_commas_between_pieces_do_not_split_a_key(tmp_path):
    (tmp_path / "rod.yaml").write_text("domain: {x: [0, 1]}\npde: dx(u, 2) = 1\nboundary: {xmin, xmax: u = 0}")
    (condition,) = study_of(tmp_path / "rod.yaml").problem.conditions
    assert [piece.name for piece in condition.pieces] == ["xmin", "xmax"]


def test_every_key_overrides_the_methods_defaults():
    paper = study_of(ROD | {"method": "paper"}, **{"network.M": 3, "penalties.boundary": 7}).method
    assert (paper.N, paper.M, paper.theta, paper.max_iterations, paper.tolerance) == (100, 3, 0.7, 6, None)
    assert (paper.penalties.boundary, paper.penalties.gradient_jump, paper.partition) == (7, 10, (4,))
    assert study_of(ROD | {"method": "paper", "penalties": "auto"}).method.penalties is None


def test_what_is_probably_not_meant_is_warned_of(tmp_path):
    (tmp_path / "true.csv").write_text("x,u\n0.5,1\n1.00000001,0\n500,1\n")
    root, reference = study_of(ROD | {"pde": "dx(u, 2) = sqrt(-4)", "reference": tmp_path / "true.csv"}).warnings
    assert "negative constant" in root and "1 of 3 reference points" in reference
    assert not study_of(ROD | {"pde": "dx(u, 2) = 2*I"}).warnings


TIMED = {"domain": {"x": [0, 1], "t": [0, 1]}, "boundary": {"all": "u = 0"}, "initial": "u = 0"}


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (TIMED | {"pde": "dt(u, 2) = dx(u, 2)"}, r"give dt\(u\)"),
        (TIMED | {"pde": "dt(u) = dx(u, 2)", "initial": ["u = 0", "dt(u) = 1"]}, "need 1 initial condition, and 2"),
        (TIMED | {"pde": "dt(u) = dx(u)", "boundary": {"xmin": "u = 0"}}, "leaves through xmin"),
        (TIMED | {"pde": "dt(u) = dx(u)", "boundary": {}}, "xmax needs 1 condition"),
        (ROD | {"domain": SQUARE, "boundary": {"all": ["u = 0", "dn(u) = 0"]}}, "more conditions than"),
        (ROD | {"boundary": {"xmin": ["u = 0", "dx(u) = 1"], "xmax": "u = 1"}}, "3 conditions, which is more"),
        (ROD | {"unknowns": ["u", "v"]}, "fewer equations"),
        (ROD | {"domain": {"x": [0, 1], "periodic": ["x"]}, "boundary": {"xmin": "u = 0"}}, "periodic"),
        (ROD | {"domain": SQUARE, "boundary": {"ymin where x > 2": "u = 0"}}, "matches no part.*y = 0"),
        (
            ROD | {"domain": SQUARE | {"remove": {"hole": "x^2 + y^2 < 0.25"}}, "boundary": {"xmin, xmax": "u = 0"}},
            "hole needs 1 condition and has none, for example at x = ",
        ),
    ],
)
def test_conditions_are_counted(config, said):
    with pytest.raises(InputError, match=said):
        check(study_of(config))


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_problems_are_valid_and_can_be_printed(cli, path):
    checked = cli("check", path)
    assert checked.code == 0 and "unknowns" in checked.out and "warning" not in checked.err
    assert cli("example", path.stem).out == path.read_text(encoding="utf-8")


def test_the_schema_lists_the_keys(cli):
    schema = json.loads(cli("schema").out)
    assert schema["required"] == ["domain", "pde"] and schema["additionalProperties"] is False
    assert "stratified" in json.dumps(schema["$defs"]["NetworkSettings"]["properties"]["sampling"])
