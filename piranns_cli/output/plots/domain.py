"""The domain with its named pieces, before any solve."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from piranns_cli.config.build import Study
from piranns_cli.config.preflight import samples, sheet_points
from piranns_cli.errors import printable
from piranns_cli.output.plots.canvas import panels
from piranns_cli.output.plots.shaded import Camera
from piranns_cli.output.plots.views import standard_views
from piranns_cli.output.shapes.materials import Materials
from piranns_cli.output.shapes.surface import surface_of
from piranns_cli.problem import curves
from piranns_cli.problem.domain import OUTSIDE
from piranns_cli.problem.loops import NotClosed
from piranns_cli.problem.problem import END, START, Condition
from piranns_cli.space.boundary import coverage, piece_masks, ranked
from piranns_cli.space.geometry.sampling import on_piece

_PLAIN = "#e4e6e9"


def domain_figure(study: Study) -> Figure:
    """Boundary points coloured by the entry that applies there. With two space axes and time, at the start."""
    problem, domain = study.problem, study.problem.domain
    if len(domain.axes[: domain.time]) == 3:
        return _solid_figure(study)
    space, contacts, boundary = samples(problem, finer=True)
    points, space_axes = boundary.inputs.points, domain.dimension - (domain.time is not None)
    groups = {}
    if len(boundary):
        applies, masks = coverage(problem, boundary), piece_masks(problem, boundary)
        for condition, covered in zip(problem.conditions, applies):
            if not (condition.initial and space_axes > 1):
                groups[_label(study, condition)] = covered
        for name in [name for name in masks if name not in ("all", START, END)]:
            groups[f"{name}: no condition"] = masks[name] & ~applies.any(axis=0)
    inner = sheet_points(problem, contacts)
    for spread in problem.spreads:
        line = np.linspace(domain.low, domain.high, 200)
        for axis, position in spread.planes:
            line[:, axis] = position
        inner[("point source at " + domain.describe_planes(spread.planes),)] = line[domain.zones(line) != OUTSIDE]
    for key, own in inner.items():
        label = "delta" if key[0] == "pde" else f"{key[-1]}: {'; '.join(study.written(key))}" if key[1:] else key[0]
        groups = {name: np.pad(chosen, (0, len(own))) for name, chosen in groups.items()}
        groups[str(label)[:70]] = np.arange(len(points) + len(own)) >= len(points)
        points = np.vstack([points, own])
    view = standard_views(domain, domain.low + 1e-9 * domain.extent, Materials(study))[0]
    figure, ((axes,),) = panels(1, 1, study.settings.title, (4.6, 1.2) if domain.dimension == 1 else view.size)
    if domain.dimension == 1:
        nodes = view.nodes(2000)
        axes.plot(nodes[0], np.where(domain.zones(view.points(nodes)) == OUTSIDE, np.nan, 0), color="0.7", linewidth=4)
        view.frame(axes)
        axes.set_yticks([])
        shown = np.column_stack([points, np.zeros(len(points))])
    else:
        zones = view.zones(700)
        shades = np.ma.masked_array(np.unique(zones, return_inverse=True)[1].reshape(zones.shape) % 4, zones == OUTSIDE)
        axes.imshow(shades, origin="lower", extent=view.bounds, cmap="Greys", vmin=-1, vmax=7, interpolation="nearest")
        view.frame(axes)
        axes.spines[:].set_visible(False)
        shown = view.shown(points[:, view.axes])
    figure.set_figheight(figure.get_figheight() + 0.2 * sum(chosen.any() for chosen in groups.values()))
    keys = {}
    for index, (label, chosen) in enumerate(item for item in groups.items() if item[1].any()):
        colour, size = f"C{index}", 60 if domain.dimension == 1 else 5
        size *= 8 if label.startswith("point source") and space_axes == 2 else 1
        axes.scatter(*shown[chosen].T, s=size, color=colour, linewidths=0, zorder=4, clip_on=False)
        keys[label] = colour
    _legend(figure, keys)
    return figure


def _label(study: Study, condition: Condition) -> str:
    name = condition.pieces[0].name if condition.implied else condition.key[-1]
    entry = ["smooth on the axis"] if condition.implied else study.written(condition.key)
    return f"{name}: {'; '.join(entry)}"[:70]


def _legend(figure: Figure, colours: dict[str, str]) -> None:
    handles = [Line2D([], [], color=own, linewidth=4, label=printable(label)) for label, own in colours.items()]
    for text in figure.legend(handles=handles, loc="outside lower center", frameon=False).texts if handles else ():
        text.set_parse_math(False)


def _solid_figure(study: Study) -> Figure:
    """From two opposite sides, with each piece in its colour. A face that only outputs use has one too."""
    problem, domain = study.problem, study.problem.domain
    skin, anchors, normals = surface_of(domain)
    anchors, normals, still = anchors[skin.origins], normals[skin.origins], domain.section or domain
    names = {*domain.faces, *(own.name for each in problem.conditions if not each.initial for own in each.pieces)}
    masks = {
        name: on_piece(still, name, anchors[:, : still.dimension], normals[:, : still.dimension]) for name in names
    }
    applies = ranked(problem, masks, skin.points[skin.triangles].mean(axis=1))
    stated = dict(zip(problem.conditions, applies))
    rest = {
        _label(study, c): own for c, own in stated.items() if [(p.name, p.where) for p in c.pieces] == [("all", None)]
    }
    groups = {_label(study, c): own for c, own in stated.items() if _label(study, c) not in rest}
    plain = ~np.any([np.zeros(len(anchors), bool), *groups.values()], axis=0)
    groups |= {name: masks[name] & plain for name in domain.faces} | {"no condition": ~applies.any(axis=0)}
    keys = {label: f"C{k + (k > 6)}" for k, label in enumerate(name for name, own in groups.items() if own.any())}
    colours = np.tile(to_rgb(_PLAIN), (len(anchors), 3, 1))
    for label, colour in keys.items():
        colours[groups[label]] = to_rgb(colour)
    cameras = [Camera(skin, sign * np.array([0.62, -1, 0.6])) for sign in (1, -1)]
    width, height = cameras[0].shape * min(3 / np.sqrt(cameras[0].shape.prod()), 4.5 / cameras[0].shape.max())
    keys |= dict.fromkeys(rest, _PLAIN)
    figure, (line,) = panels(1, 2, study.settings.title, (width + 0.8, height + 0.6 + 0.2 * len(keys)))
    for axes, camera in zip(line, cameras):
        camera.draw(axes, colours[camera.facing])
        camera.draw_axes(axes)
    _legend(figure, keys)
    return figure


def gaps_figure(error: NotClosed) -> Figure:
    figure, ((axes,),) = panels(1, 1, "", (5.5, 4.5))
    lines = np.stack([curves.at(error.pieces, t)[0] for t in np.linspace(0, 1, 12)], axis=1)
    axes.add_collection(LineCollection(list(lines), colors="0.2", linewidths=1))
    axes.plot(*error.loose.T, "o", color="C3", markersize=9, markerfacecolor="none")
    axes.set(xlabel="x", ylabel="y", aspect="equal", title="the outline, with its loose ends circled")
    axes.autoscale_view()
    return figure
