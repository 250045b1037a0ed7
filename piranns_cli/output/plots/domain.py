"""The domain with its named pieces, before any solve."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from piranns_cli.config.build import Study
from piranns_cli.config.preflight import samples, sheet_points
from piranns_cli.errors import printable
from piranns_cli.output.plots.canvas import panels
from piranns_cli.output.plots.views import standard_views
from piranns_cli.problem import curves
from piranns_cli.problem.domain import OUTSIDE
from piranns_cli.problem.loops import NotClosed
from piranns_cli.problem.problem import END, START
from piranns_cli.space.boundary import coverage, piece_masks


def domain_figure(study: Study) -> Figure:
    """Boundary points coloured by the entry that applies there. With two space axes and time, at the start."""
    problem, domain = study.problem, study.problem.domain
    space, contacts, boundary = samples(problem, finer=domain.dimension < 4)
    points, space_axes = boundary.inputs.points, domain.dimension - (domain.time is not None)
    groups = {}
    if len(boundary):
        applies, masks = coverage(problem, boundary), piece_masks(problem, boundary)
        for condition, covered in zip(problem.conditions, applies):
            name = condition.pieces[0].name if condition.implied else condition.key[-1]
            entry = ["smooth on the axis"] if condition.implied else study.written(condition.key)
            if not (condition.initial and space_axes > 1):
                groups[f"{name}: {'; '.join(entry)}"[:70]] = covered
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
    view = standard_views(domain, domain.low + 1e-9 * domain.extent)[0]
    figure, ((axes,),) = panels(1, 1, study.settings.title, (4.6, 1.2) if domain.dimension == 1 else view.size)
    if space_axes == 3:
        axes.remove()
        axes = figure.add_subplot(projection="3d", xlabel="x", ylabel="y", zlabel="z")
        shown = domain.cartesian(points)[:, :3]
        axes.set_box_aspect(np.ptp(shown, axis=0) if len(shown) else domain.extent[:3], zoom=0.85)
    elif domain.dimension == 1:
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
    handles = []
    for index, (label, chosen) in enumerate(item for item in groups.items() if item[1].any()):
        colour, size = f"C{index}", {1: 60, 3: 1}.get(3 if space_axes == 3 else domain.dimension, 5)
        size *= 8 if label.startswith("point source") and space_axes == 2 else 1
        axes.scatter(*shown[chosen].T, s=size, color=colour, linewidths=0, zorder=4, clip_on=False)
        handles.append(Line2D([], [], color=colour, linewidth=3, label=printable(label)))
    for text in (
        figure.legend(handles=handles, loc="outside lower center", frameon=False).get_texts() if handles else ()
    ):
        text.set_parse_math(False)
    return figure


def gaps_figure(error: NotClosed) -> Figure:
    figure, ((axes,),) = panels(1, 1, "", (5.5, 4.5))
    lines = np.stack([curves.at(error.pieces, t)[0] for t in np.linspace(0, 1, 12)], axis=1)
    axes.add_collection(LineCollection(list(lines), colors="0.2", linewidths=1))
    axes.plot(*error.loose.T, "o", color="C3", markersize=9, markerfacecolor="none")
    axes.set(xlabel="x", ylabel="y", aspect="equal", title="the outline, with its loose ends circled")
    axes.autoscale_view()
    return figure
