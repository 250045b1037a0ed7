"""Small CAD parts, in millimetres, for the tests and the bundled example.

usage: python -m benchmarks.shapes    (writes configs/wall_hook.step)
"""

import re
from pathlib import Path

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
from OCP.BRepFilletAPI import BRepFilletAPI_MakeFillet
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp, gp_Ax2, gp_Dir, gp_Pnt, gp_Trsf
from OCP.GProp import GProp_GProps
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS


def box(low, high):
    return BRepPrimAPI_MakeBox(gp_Pnt(*low), gp_Pnt(*high)).Shape()


def cylinder(foot, direction, radius, length):
    return BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(*foot), gp_Dir(*direction)), radius, length).Shape()


def less(shape, *tools):
    for tool in tools:
        shape = BRepAlgoAPI_Cut(shape, tool).Shape()
    return shape


def united(shape, *others):
    for other in others:
        shape = BRepAlgoAPI_Fuse(shape, other).Shape()
    (merger := ShapeUpgrade_UnifySameDomain(shape)).Build()
    return merger.Shape()


def filleted(shape, radius, chosen):
    """On the edges whose middle (x, y, z) is chosen."""
    maker, edges = BRepFilletAPI_MakeFillet(shape), TopExp_Explorer(shape, TopAbs_EDGE)
    while edges.More():
        BRepGProp.LinearProperties_s(edges.Current(), facts := GProp_GProps())
        if chosen(*facts.CentreOfMass().Coord()):
            maker.Add(radius, TopoDS.Edge(edges.Current()))
        edges.Next()
    return maker.Shape()


def turning(angle):
    """The matrix of `turned`."""
    return np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])


def turned(shape, angle):
    """About z."""
    (turn := gp_Trsf()).SetRotation(gp.OZ_s(), angle)
    return BRepBuilderAPI_Transform(shape, turn, True).Shape()


def write_step(path, *shapes):
    writer = STEPControl_Writer()
    for shape in shapes:
        writer.Transfer(shape, STEPControl_AsIs)
    writer.Write(str(path))
    return str(path)


def wall_hook():
    """An arm with a slot and an eye, on a plate with two bolt holes."""
    arm = united(box((0, -8, -9), (52, 8, 9)), cylinder((52, -8, 0), (0, 1, 0), 9, 16))
    part = united(box((0, -8, -32), (6, 8, 32)), arm)
    part = filleted(part, 6, lambda x, y, z: abs(x - 6) < 1e-6 and abs(y) < 1 and abs(z) < 10)
    slot = united(box((26, -9, -2.5), (38, 9, 2.5)), *(cylinder((x, -9, 0), (0, 1, 0), 2.5, 18) for x in (26, 38)))
    bolts = [cylinder((-1, 0, z), (1, 0, 0), 3.5, 8) for z in (-24, 24)]
    return less(part, slot, cylinder((52, -9, 0), (0, 1, 0), 4, 18), *bolts)


if __name__ == "__main__":
    file = Path(write_step(Path(__file__).parent.parent / "configs/wall_hook.step", wall_hook()))
    file.write_text(re.sub(";", "; /* The part that hook.yaml reads. */", file.read_text(), count=1))
