import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from piranns_cli.space.geometry.partition import Partition


@st.composite
def partitions(draw):
    dimension, random = draw(st.integers(1, 3)), np.random.default_rng(draw(st.integers(0, 10**6)))
    grid = [np.cumsum(random.uniform(0.1, 1, random.integers(3, 5))) for _ in range(dimension)]
    partition = Partition.from_grid(grid, 0)
    for _ in range(draw(st.integers(0, 5))):
        partition = partition.split(random.random(partition.low.shape) < 0.2)
    return partition


@given(partitions())
def test_cells_tile_the_box_and_lie_in_their_parents(partition):
    roots = Partition.from_grid(list(partition.grid), 0)
    assert np.bincount(partition.parents, partition.widths.prod(axis=1)) == pytest.approx(roots.widths.prod(axis=1))
    assert (roots.locate(partition.centres) == partition.parents).all()


@given(partitions())
def test_points_are_found_in_their_cells(partition):
    points = partition.centres + partition.widths * np.random.default_rng(0).uniform(-0.499, 0.499, partition.low.shape)
    assert (partition.locate(points) == np.arange(len(partition))).all()


@given(partitions(), st.booleans())
def test_faces_cover_each_inner_side_exactly_once(partition, periodic):
    for axis in range(partition.dimension):
        faces, side = partition.faces(axis, periodic), np.delete(partition.widths, axis, axis=1).prod(axis=1)
        areas = np.delete(partition.physical(faces.high) - partition.physical(faces.low), axis, axis=1).prod(axis=1)
        has_below = periodic | (partition.low[:, axis] > 0)
        has_above = periodic | ((partition.low + partition.size)[:, axis] < partition.end[axis])
        assert np.bincount(faces.above, areas, len(partition)) == pytest.approx(side * has_below)
        assert np.bincount(faces.below, areas, len(partition)) == pytest.approx(side * has_above)
