"""Reading STEP and STL files, as they really come."""

import numpy as np
import pytest
import trimesh
from helpers import study_of
from parts import cuboid, heated, write_stl

from benchmarks import shapes
from piranns_cli import InputError, limits

BALL = trimesh.creation.icosphere(2)


def volumes(part, **keys):
    study = study_of(heated(part, **keys))
    return study.problem.domain.solids[0].volumes, " ".join(study.notices)


def flipped(triangles):
    return np.concatenate([triangles[:40, ::-1], triangles[40:]])


UNTIDY = {
    "flipped": flipped,
    "inside out": lambda own: own[:, ::-1],
    "doubled": lambda own: np.concatenate([own, own[5:30]]),
    "gaps": lambda own: own + 2e-6 * np.random.default_rng(0).uniform(-1, 1, own.shape),
    "needles": lambda own: np.concatenate([own, own[:9, [0, 1, 1]]]),
}


@pytest.mark.parametrize("text", [False, True], ids=["binary", "text"])
@pytest.mark.parametrize("fault", UNTIDY)
def test_an_untidy_stl_is_mended_with_a_note(tmp_path, fault, text):
    _, clean = volumes(write_stl(tmp_path / "Part.STL", BALL, text=text))
    found, notes = volumes(write_stl(tmp_path / "Part.STL", UNTIDY[fault](BALL.triangles), text=text))
    assert found == pytest.approx([BALL.volume], rel=1e-5)
    assert len(notes) > len(clean) or fault == "needles"


def test_a_binary_header_may_begin_with_solid(tmp_path):
    write_stl(path := tmp_path / "part.stl", BALL)
    path.write_bytes(b"solid part".ljust(80) + path.read_bytes()[80:])
    assert volumes({"file": str(path), "scale": 2})[0] == pytest.approx([8 * BALL.volume], rel=1e-6)


def test_an_open_surface_is_refused_with_the_place_of_its_gap(tmp_path):
    box = cuboid([0, 0, 0], [1, 2, 3])
    with pytest.raises(InputError, match=r"not closed.*, 3\)"):
        volumes(write_stl(tmp_path / "cup.stl", box.triangles[box.face_normals[:, 2] < 0.5]))


@pytest.mark.parametrize("kind", ["binary.stl", "text.stl", "part.step"])
@pytest.mark.parametrize(("share", "cause"), [(0, "empty"), (0.6, "cut off")])
def test_a_file_that_is_not_whole_is_refused(tmp_path, kind, share, cause):
    if (path := tmp_path / kind).suffix == ".step":
        shapes.write_step(path, shapes.box((0, 0, 0), (1, 1, 1)))
    else:
        write_stl(path, BALL, text=kind == "text.stl")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=cause):
        volumes(str(path))


def test_too_many_triangles_are_refused(tmp_path, monkeypatch):
    assert limits.TRIANGLES >= 2_000_000
    monkeypatch.setattr(limits, "TRIANGLES", 100)
    with pytest.raises(InputError, match="320 triangles"):
        volumes(write_stl(tmp_path / "ball.stl", BALL))


def test_a_cavity_is_no_body(tmp_path):
    hollow = write_stl(tmp_path / "a.stl", cuboid([0] * 3, [3] * 3), cuboid([1] * 3, [2] * 3).triangles[:, ::-1])
    assert volumes(hollow)[0] == pytest.approx([26])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_step_is_in_metres_and_as_fine_as_the_tolerance_needs(tmp_path, tolerance):
    part = shapes.write_step(tmp_path / "rod.stp", shapes.cylinder((0, 0, 0), (1, 1, 0), 10, 30))
    assert 1e-3 * tolerance < 1 - volumes(part, tolerance=tolerance)[0][0] / (np.pi * 3e-6) < 0.1 * tolerance


def test_it_is_said_which_solids_touch_and_which_float(tmp_path):
    boxes = [shapes.box((left, 0, 0), (left + 10, 10 - left / 5, 10)) for left in (0, 10, 30)]
    _, notes = volumes(shapes.write_step(tmp_path / "three.step", *boxes))
    assert notes.count("touch and are joined") == notes.count("floats") == 1


def test_without_opencascade_the_remedy_is_the_command(tmp_path, monkeypatch):
    part = shapes.write_step(tmp_path / "box.step", shapes.box((0, 0, 0), (1, 1, 1)))
    monkeypatch.setattr("piranns_cli.config.solids.step.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[cad\]"'):
        volumes(part)


def test_coarse_facets_are_said_to_limit_a_result(tmp_path):
    ball = write_stl(tmp_path / "ball.stl", BALL)
    assert "may differ" in volumes(ball, tolerance=1e-3)[1] and "may differ" not in volumes(ball, tolerance=0.2)[1]
