"""STEP files, through OpenCASCADE. Solids that touch are given one common face, and all faces become triangles."""

import io
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.solids import facets, mending
from piranns_cli.errors import InputError
from piranns_cli.problem.solid import Mesh

_METRE = 1000  # OpenCASCADE works in millimetres
_SHARP = np.radians(10)  # between faces of the file; more than the coarsest facets bend by
_FIRST_ANGLE, _FINER = 0.3, (1.2, 4)  # of the facets, and the range of the factor from one tessellation to the next
_SHARE = 0.15  # of the tolerance, for the facets
_MOST_TRIANGLES = 300_000  # beyond, a solve spends most of its time on them
_PRECISION = 1e-8  # of the size


def read(content: bytes, digest: str, tolerance: float) -> Mesh:
    if not find_spec("OCP"):
        remedy = 'In the folder of piranns, run: pip install ".[cad]". Or save the part as STL.'
        raise InputError("STEP files need OpenCASCADE, which is not installed", remedy)
    if b"ISO-10303-21" not in content[:1000] or b"END-ISO-10303-21" not in content[-1000:]:
        raise InputError("it is cut off, or is no STEP file", "Copy or export it again.")
    solids, angle, before = _imprinted(list(_solids(content))), _FIRST_ANGLE, np.inf
    while True:
        mesh = _mesh(solids, angle, digest)
        finer = float(np.clip(1.1 * (mesh.faceting / (_SHARE * tolerance)) ** 0.5, *_FINER))
        # Their number goes as 1 / angle on cylinders, and as its square on doubly curved faces.
        count, power = len(mesh.triangles), 1 if len(mesh.triangles) < 1.5 * _FINER[1] * before < np.inf else 2
        finer = min(finer, (_MOST_TRIANGLES / count) ** (1 / power))
        if mesh.faceting <= _SHARE * tolerance or finer < _FINER[0] or count == before:
            return mesh
        angle, before = angle / finer, count


def _solids(content: bytes) -> Iterator[tuple[str, Any]]:
    """With the names of their parts, each where the assembly puts it. A part without solids is taken as a shell."""
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.Message import Message
    from OCP.STEPCAFControl import STEPCAFControl_Reader
    from OCP.TCollection import TCollection_ExtendedString
    from OCP.TDataStd import TDataStd_Name
    from OCP.TDocStd import TDocStd_Document
    from OCP.XCAFDoc import XCAFDoc_ShapeTool
    from OCP.XCAFPrs import XCAFPrs_DocumentExplorer, XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes

    Message.DefaultMessenger_s().ChangePrinters().Clear()  # which would write into the JSON on standard output
    reader, document = STEPCAFControl_Reader(), TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    if reader.ReadStream("part", io.BytesIO(content)) != IFSelect_RetDone or not reader.Transfer(document):
        raise InputError("it holds no shape that can be read", "Export the part again, as STEP AP214 or AP242.")
    parts, explorer = [], XCAFPrs_DocumentExplorer(document, XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes)
    while explorer.More():
        node, name = explorer.Current(), TDataStd_Name()
        text = name.Get().ToExtString() if node.RefLabel.FindAttribute(TDataStd_Name.GetID_s(), name) else ""
        parts.append((text, XCAFDoc_ShapeTool.GetShape_s(node.RefLabel).Moved(node.Location)))
        explorer.Next()
    named = {own: name for name, own in _named_bodies(reader.Reader())}
    solids = [
        (named.get(own.Located(type(own.Location())()), name), own)
        for name, shape in parts
        for own in _within(shape, "SOLID")
    ]
    yield from solids or [("", _compound([shape for _, shape in parts]))]


def _named_bodies(reader: Any) -> Iterator[tuple[str, Any]]:
    """A part of several bodies keeps their names in the bodies themselves."""
    from OCP.TopLoc import TopLoc_Location

    transfer = reader.WS().TransferReader()
    for solid in _within(reader.OneShape(), "SOLID"):
        entity = transfer.EntityFromShapeResult(solid, 1)
        if (name := entity and hasattr(entity, "Name") and entity.Name()) and name.ToCString() not in ("", "NONE"):
            yield name.ToCString(), solid.Located(TopLoc_Location())


def _within(shape: Any, kind: str) -> Iterator[Any]:
    from OCP.TopAbs import TopAbs_ShapeEnum
    from OCP.TopExp import TopExp_Explorer

    explorer = TopExp_Explorer(shape, getattr(TopAbs_ShapeEnum, f"TopAbs_{kind}"))
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _compound(shapes: list[Any]) -> Any:
    from OCP.BRep import BRep_Builder
    from OCP.TopoDS import TopoDS_Compound

    builder, compound = BRep_Builder(), TopoDS_Compound()
    builder.MakeCompound(compound)
    for shape in shapes:
        builder.Add(compound, shape)
    return compound


def _imprinted(solids: list[tuple[str, Any]]) -> list[tuple[str, list[Any]]]:
    """Each as its pieces after a general fuse. What two of them overlap in goes to the first."""
    from OCP.BOPAlgo import BOPAlgo_Builder

    if len(solids) == 1:
        return [(solids[0][0], [solids[0][1]])]
    builder, taken, found = BOPAlgo_Builder(), list[Any](), []
    for _, solid in solids:
        builder.AddArgument(solid)
    builder.Perform()
    if builder.HasErrors():
        raise InputError("its solids cannot be joined where they touch", "Unite them in a CAD program.")
    for name, solid in solids:
        pieces = [own for own in list(builder.Modified(solid)) or [solid] if not any(map(own.IsSame, taken))]
        taken += pieces
        found += [(name, pieces)] * bool(pieces)
    return found


def _mesh(solids: list[tuple[str, list[Any]]], angle: float, digest: str) -> Mesh:
    from OCP.Bnd import Bnd_Box
    from OCP.BRepBndLib import BRepBndLib
    from OCP.BRepMesh import BRepMesh_IncrementalMesh
    from OCP.BRepTools import BRepTools
    from OCP.IMeshTools import IMeshTools_MeshAlgoType_Delabella, IMeshTools_Parameters

    whole, box = _compound([piece for _, pieces in solids for piece in pieces]), Bnd_Box()
    BRepTools.Clean_s(whole)
    BRepBndLib.Add_s(whole, box)
    if box.IsVoid() or not any(_within(whole, "FACE")):
        raise InputError("it holds no solid", "Export the part as a solid.")
    wanted = IMeshTools_Parameters()
    wanted.Angle, wanted.Deflection = angle, box.SquareExtent() ** 0.5 * angle**2 / 16
    wanted.MeshAlgo = IMeshTools_MeshAlgoType_Delabella  # the default takes quadratic time on a face with a fine rim
    BRepMesh_IncrementalMesh(whole, wanted)
    faces = [[_triangles(face) for piece in pieces for face in _within(piece, "FACE")] for _, pieces in solids]
    every = np.concatenate([face for own in faces for face in own])
    precision, notes = _PRECISION * np.ptp(every, axis=(0, 1)).max() + 1e-14 * np.abs(every).max(), mending.Notes()
    bodies, known, first = [], [], 0
    for own, (_, pieces) in zip(faces, solids):
        body = mending.closed(np.concatenate(own), precision, notes)
        if not any(_within(pieces[0], "SOLID")):  # loose faces need not agree on their outside
            body = body._replace(triangles=mending.turned(body, precision, notes)[0])
        bodies.append(body)
        known.append(np.repeat(first + np.arange(len(own)), list(map(len, own)))[body.origins])
        first += len(own)
    vertices, triangles, numbers = mending.joined(bodies, precision)
    smooth, faceting, sagitta = facets.smooth_faces(vertices, triangles, _SHARP, np.concatenate(known))
    names = [name for name, _ in solids]
    return Mesh(vertices, triangles, numbers, smooth, names, ["in metres"], precision, faceting, sagitta, True, digest)


def _triangles(face: Any) -> Array:
    from OCP.BRep import BRep_Tool
    from OCP.TopAbs import TopAbs_REVERSED
    from OCP.TopLoc import TopLoc_Location
    from OCP.TopoDS import TopoDS

    if (mesh := BRep_Tool.Triangulation_s(TopoDS.Face(face), location := TopLoc_Location())) is None:
        return np.zeros((0, 3, 3))  # the gap is then found, or is a hairline
    nodes = np.array([(*mesh.Node(k + 1).Coord(), 1) for k in range(mesh.NbNodes())])
    moved = nodes @ [[location.Transformation().Value(row, column) for row in (1, 2, 3)] for column in (1, 2, 3, 4)]
    numbers = np.array([mesh.Triangle(k + 1).Get() for k in range(mesh.NbTriangles())]) - 1
    backward = (face.Orientation() == TopAbs_REVERSED) != location.Transformation().IsNegative()
    return np.asarray(moved[numbers[:, :: -1 if backward else 1]] / _METRE)
