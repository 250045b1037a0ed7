"""Drawings as programs write them, against areas and solutions that are known."""

import ezdxf
import numpy as np
import pytest
from helpers import write_config

from piranns_cli import InputError, load, solve
from piranns_cli.config.drawings import read_drawing
from piranns_cli.problem.loops import close
from piranns_cli.problem.outline import Outline

MEASURES = {"area": "integral(1)", "length": "integral(1, all)", "x0": "mean(x)", "y0": "mean(y)"}


def dxf(folder, draw):
    document = ezdxf.new(units=4)
    draw(document.modelspace())
    document.saveas(folder / "part.dxf")
    return folder / "part.dxf"


def svg(folder, body, head=""):
    (folder / "part.svg").write_text(
        f'{head}<svg xmlns="http://www.w3.org/2000/svg" width="5mm" height="5mm" viewBox="0 0 20 20">{body}</svg>'
    )
    return folder / "part.svg"


def measured(path, **keys):
    result = solve(
        {"domain": {"keep": {"part": {"file": path} | keys}}, "pde": "u = 1", "outputs": MEASURES, "tolerance": 1e-8}
    )
    return [entry["value"] for entry in result.outputs.values()], result.notices[0]


def loose_slot(space):
    """In any order and direction, with a gap, a repeat, a mirrored arc, and things to ignore."""
    space.add_line((0, 1), (3, 1))
    space.add_arc((0, 0), 1, 90, 270)
    space.add_line((1e-7, -1), (3, -1))
    space.add_arc((-3, 0), 1, 90, 270, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_line((3, 1), (0, 1))
    space.add_line((1, 0), (1, 0))
    space.add_lwpolyline([])
    space.add_text("slot")
    space.add_point((9, 9))


def nested_blocks(space):
    space.doc.blocks.new("disc").add_circle((1, 0), 1)
    space.doc.blocks.new("pair").add_blockref("disc", (0, 0), {"xscale": -2}).grid(size=(2, 1), spacing=(3, 0))
    space.add_blockref("pair", (1, 1), {"rotation": 90, "layer": "CUT"})
    space.add_circle((0, 0), 9)


def rational_circle(space):
    points = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]
    space.add_rational_spline(points, [1, 0.5**0.5] * 4 + [1], 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4])


def fitted_polyline(space):
    line = space.add_polyline2d([(0, 0), (2, 0), (2, 2), (0, 2), (9, 9), (-5, 7)], close=True)
    for vertex, flags in zip(line.vertices, [8] * 4 + [16] * 2):
        vertex.dxf.flags = flags


def hidden_holes(space):
    space.add_circle((0, 0), 2)
    space.doc.layers.add("off").off()
    space.doc.layers.add("frozen").freeze()
    space.doc.blocks.new("hole").add_circle((0, 0), 0.2, {"layer": "shown"})
    space.add_circle((0, 0), 1, {"layer": "off"})
    space.add_blockref("hole", (0, 0), {"layer": "frozen"})
    space.add_blockref("hole", (1, 0), {"invisible": 1})


def test_a_closed_spline_through_points_is_smooth(tmp_path):
    def draw(space):
        space.add_spline([(np.cos(a), np.sin(a)) for a in np.arange(24) * np.pi / 12]).closed = True

    values, notice = measured(dxf(tmp_path, draw))
    assert values[0] == pytest.approx(np.pi, rel=1e-4) and "0 corners" in notice


@pytest.mark.parametrize("header", ["", "0 SECTION 2 HEADER 9 $ACADVER 1 AC1009 0 ENDSEC"])
def test_a_dxf_without_subclass_marks_has_no_unit(tmp_path, header):
    line = "0 LWPOLYLINE 8 cut 90 3 70 1 10 0 20 0 10 4 20 0 10 0 20 3"
    (tmp_path / "a.dxf").write_text("\n".join(f"{header} 0 SECTION 2 ENTITIES {line} 0 ENDSEC 0 EOF".split()))
    values, notice = measured(tmp_path / "a.dxf", layer="cut")
    assert values[0] == pytest.approx(6) and "no declared unit" in notice


def test_an_external_reference_is_mentioned(tmp_path):
    def draw(space):
        space.doc.add_xref_def("bolt.dwg", "bolt")
        space.add_blockref("bolt", (0, 0))
        space.add_circle((0, 0), 1)

    assert "external reference to 'bolt.dwg'" in read_drawing(dxf(tmp_path, draw), None).remarks[-1]


PLATE, HOLE = '<rect x="2" y="2" width="10" height="10"/>', '<circle cx="7" cy="7" r="2" fill="white"/>'


@pytest.mark.parametrize(
    ("body", "area", "centre"),
    [
        (PLATE + "".join(f"<{tag}>{HOLE}</{tag}>" for tag in ("symbol", "marker", "mask", "pattern")), 100, 7),
        (
            f'{PLATE}<g visibility="hidden">{HOLE}</g><g opacity="0">{HOLE}</g><g fill="none"><circle r="4"/></g>',
            100,
            7,
        ),
        (f'<style>g.a > circle {{display: none}}</style>{PLATE}<g class="a">{HOLE}</g><path/>', 100, 7),
        (f'<g visibility="hidden"><g style="visibility: visible">{PLATE}</g>{HOLE}</g>', 100, 7),
        (f'<rect width="100%" height="100%" fill="#fff"/>{PLATE}<circle cx="50" r="3"/>', 100, 7),
        (f'<clipPath id="c"><path d="M0 0H20V20H0z"/></clipPath><g clip-path="url(#c)">{PLATE}</g>', 100, 7),
        ('<rect x="10%" width="50%" height="25%"/>', 50, 7),
        ('<rect x="2" width="4" height="2" style="transform: rotate(90deg); transform-origin: center"/>', 8, 19),
        (
            '<symbol id="s" viewBox="0 0 2 1"><rect width="2" height="1"/></symbol><use href="#s" x="4" width="6"/>',
            18,
            7,
        ),
        (
            '<symbol id="s" viewBox="0 0 1 1" width="4" height="4"><path d="M0 0H1V1H0z"/></symbol><use href="#s"/>',
            16,
            2,
        ),
        (
            '<svg x="4" y="1" width="8" height="4" viewBox="0 0 1 1"><circle cx="50%" cy=".5" r=".5"/></svg>',
            4 * np.pi,
            8,
        ),
        ('<rect width="8" height="4" ry="9"/>', 8 * np.pi, 4),
    ],
)
def test_an_svg_is_what_a_viewer_shows(tmp_path, body, area, centre):
    assert measured(svg(tmp_path, body))[0][0:3:2] == pytest.approx([area, centre])


def test_a_hole_that_a_viewer_does_not_show_is_mentioned(tmp_path):
    assert len(read_drawing(svg(tmp_path, PLATE + HOLE), None).remarks) == 1
    assert "taken for holes" in read_drawing(svg(tmp_path, PLATE + HOLE.replace("white", "#000")), None).remarks[1]


def test_a_box_in_other_units_than_its_drawing_is_warned_of(tmp_path, caplog):
    domain = {"x": [0, 0.02], "y": [0, 0.02], "remove": {"plate": {"file": svg(tmp_path, PLATE)}}}
    solve({"domain": domain, "pde": "u = 1"})
    assert "The drawing plate is 10 across, and the domain 0.02" in caplog.text


def test_loose_pieces_close_and_what_is_ignored_is_said(tmp_path):
    values, notice = measured(dxf(tmp_path, loose_slot))
    assert values == pytest.approx([6 + np.pi, 6 + 2 * np.pi, 1.5, 0], abs=1e-6)
    assert all(words in notice for words in ("millimeters", "0 corners", "1e-07 were closed", "1 TEXT, 1 POINT"))


def test_blocks_are_placed_and_take_the_layer_of_their_reference(tmp_path):
    area, _, x, y = measured(dxf(tmp_path, nested_blocks), layer="cut")[0]
    assert [area, x, y] == pytest.approx([4 * np.pi, -0.5, -1])


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (rational_circle, np.pi),
        (lambda space: space.add_ellipse((0, 0), (2, 0), 0.5).dxf.set("end_param", 6.2832), 2 * np.pi),
        (lambda space: space.add_lwpolyline([(0, 0, 1e-16), (2, 0, 0), (0, 2, 0)], "xyb", close=True), 2),
        (fitted_polyline, 4),
        (hidden_holes, 4 * np.pi),
        (lambda space: space.doc.paperspace().add_circle((0, 0), 1), np.pi),
        (lambda space: [space.add_circle((x, 0), r) for x, r in ((0, 2), (1, 1), (3, 1))], 4 * np.pi),
        (lambda space: space.add_lwpolyline([(0, 0, 1), (2, 0, 0)], "xyb", close=True), np.pi / 2),
        (lambda space: space.add_ellipse((1, 2), (3, 4), 0.4), 10 * np.pi),
        (lambda space: [space.add_circle((0, 0), r) for r in (1, 2, 3)], 6 * np.pi),
        (lambda space: [space.add_lwpolyline([(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)], close=True) for x in (0, 1)], 2),
    ],
)
def test_curves_are_exact(tmp_path, draw, area):
    assert measured(dxf(tmp_path, draw), scale=0.5)[0][0] == pytest.approx(area / 4, rel=1e-8)


def test_an_svg_is_in_user_units_with_y_upward(tmp_path):
    body = (
        '<defs><path id="d" d="M0 0 A2 1 0 0 0 4 0 Q2 -3 0 0z"/></defs><text>a</text><rect width="1" height="1"/>'
        '<g id="part" transform="translate(3 4)"><use href="#d" transform="skewX(30) scale(-1 2)"/></g>'
    )
    area, _, _, y = measured(svg(tmp_path, body), layer="part")[0]
    assert area == pytest.approx(2 * (np.pi + 4))
    assert y == pytest.approx(16 - 2 * (4 / 3 - 2.4) / (np.pi + 4))  # the moments of a half ellipse and a parabola


def test_a_drawing_is_a_material_and_the_result_keeps_it(tmp_path):
    path = svg(tmp_path, '<circle cx="10" cy="10" r="4"/>')
    config = {
        "define": {"disc": {"file": path}, "r2": "(x - 10)^2 + (y - 10)^2", "k": "where(disc, 9, 1)"},
        "domain": {"x": [1, 20], "y": [0, 20]},
        "pde": "div(k*grad(u)) = 0",
        "boundary": {"all": "u = (x - 10)*(1 - 0.8*16/r2)"},
        "tolerance": 1e-4,
    }
    solve(config, tmp_path).close()
    svg(tmp_path, '<circle cx="10" cy="10" r="5"/>')
    with pytest.raises(InputError, match="another 'drawing'"):
        solve(config, tmp_path, resume=True)
    path.unlink()
    assert load(tmp_path)(12, 11) == pytest.approx(0.4, rel=1e-4) and load(tmp_path)(14.5, 10, expr="k") == 1


def test_a_gap_is_named_and_drawn(cli, tmp_path):
    path = svg(tmp_path, '<polyline points="1,19 9,19 9,10 1,18.5"/>')
    done = cli("check", write_config(tmp_path, {"domain": {"keep": {"a": path.name}}, "pde": "u = 1"}), "--plot")
    assert done.code == 2 and "not closed: there is a gap of 0.5 between (1, 1) and (1, 1.5)" in done.err
    assert (tmp_path / "results/problem/domain.png").exists()


def doubling(space, levels=25):
    space.doc.blocks.new("b0").add_circle((0, 0), 1)
    for level in range(levels):
        block = space.doc.blocks.new(f"b{level + 1}")
        for _ in range(2):
            block.add_blockref(f"b{level}", (0, 0))
    space.add_blockref(f"b{levels}", (0, 0))


USES = "".join(f'<g id="g{k + 1}"><use href="#g{k}"/><use href="#g{k}"/></g>' for k in range(20))


@pytest.mark.parametrize(
    ("make", "layer", "said"),
    [
        (lambda folder: dxf(folder, nested_blocks), "CUTS", "Did you mean 'CUT'. Those with curves are CUT, 0"),
        (lambda folder: dxf(folder, doubling), None, "over 20,000 curves"),
        (
            lambda folder: dxf(folder, lambda s: [b.add_blockref("a", (0, 0)) for b in (s.doc.blocks.new("a"), s)]),
            None,
            "nest",
        ),
        (lambda folder: dxf(folder, lambda space: space.add_text("a")), None, "no lines or curves"),
        (lambda folder: svg(folder, f'<circle id="g0" r="1"/>{USES}'), None, "over 20,000 curves"),
        (lambda folder: svg(folder, '<g id="a"><use href="#a"/></g>'), None, "nest"),
        (lambda folder: svg(folder, "<text>&a;</text>", '<!DOCTYPE svg [<!ENTITY a "b">]>'), None, "entities"),
        (lambda folder: svg(folder, "<g>"), None, "cannot be read"),
        (lambda folder: svg(folder, PLATE + '<circle cx="12" cy="5" r="1"/>'), None, r"two outlines cross.*\(11.5"),
        (lambda folder: svg(folder, PLATE + PLATE.replace('x="2"', 'x="6"')), None, "two outlines cross"),
        (lambda folder: svg(folder, '<circle cx="5" cy="5" r="2"/><circle cx="7" cy="7" r="2"/>'), None, "cross"),
        (lambda folder: svg(folder, '<polygon points="10,1 15,18 1,7 19,7 5,18"/>'), None, "crosses itself"),
        (lambda folder: svg(folder, f'<rect width="20" height="20" fill="blue"/>{PLATE}'), None, "background"),
        (lambda folder: svg(folder, f'<svg width="5" height="5">{PLATE}</svg>'), None, "clips a rect"),
        (lambda folder: svg(folder, f'<mask id="m"/><g id="a" mask="url(#m)">{PLATE}</g>'), None, "mask.*clips 'a'"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, make, layer, said):
    with pytest.raises(InputError, match=said):
        read_drawing(make(tmp_path), layer)


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_edges_give_the_polygon_back(seed):
    from matplotlib.path import Path

    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, 60))
    vertices = random.uniform(0.2, 1, (60, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    both = [Outline.polygon(own).pieces for own in (vertices, vertices[::-1])]
    pieces = np.where(random.random((60, 1, 1)) < 0.5, both[0], np.roll(both[1][::-1], -1, axis=0))
    points = random.uniform(-1, 1, (2000, 2))
    assert (Outline(close(random.permutation(pieces))).contains(points) == Path(vertices).contains_points(points)).all()
