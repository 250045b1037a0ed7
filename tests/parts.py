"""Solids as STL files, made by trimesh."""

import numpy as np
import trimesh


def cuboid(low, high):
    return trimesh.creation.box(bounds=np.array([low, high], float))


def prism(outline, height):
    """Over a polygon, counter-clockwise, all of which its first vertex can see."""
    count = len(outline)
    vertices = [(*own, z) for z in (0, height) for own in outline]
    fan = np.array([(0, k, k + 1) for k in range(1, count - 1)])
    walls = [(k, (k + 1) % count, (k + 1) % count + count) for k in range(count)]
    walls += [(k, (k + 1) % count + count, k + count) for k in range(count)]
    return trimesh.Trimesh(vertices, np.vstack([fan[:, ::-1], fan + count, walls]), process=False)


def tilted(mesh, seed=0, shift=0.0):
    turn = trimesh.transformations.random_rotation_matrix(np.random.default_rng(seed).random(3))
    return mesh.copy().apply_transform(turn).apply_translation([shift] * 3), turn[:3, :3]


def write_stl(path, *meshes, text=False):
    triangles = np.concatenate([getattr(own, "triangles", own) for own in meshes])
    loose = trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles), process=False)
    loose.export(path, "stl_ascii" if text else "stl")
    return str(path)


def heated(part, **keys):
    return {"domain": {"keep": {"part": part}}, "pde": "-lap(u) = 1", "boundary": {"all": "u = 0"}} | keys
