"""Pieces of many lines, as fractions of the way along them, and Gauss nodes for those near a square root."""

import numpy as np

from piranns_cli.arrays import Array

_SHORTEST = 1e-9  # strips thinner than this share of their box are left out


def stops(line: Array, start: Array) -> Array:
    """Of pieces that are in order along each line."""
    stop = np.ones(len(start))
    np.copyto(stop[:-1], start[1:], where=line[1:] == line[:-1])
    return stop


def previous(values: Array) -> Array:
    return np.concatenate([values[-1:], values[:-1]])


def strips_between(count: int, line: Array, fraction: Array) -> tuple[Array, Array, Array]:
    """The lines, starts and stops of the pieces into which these fractions divide `count` lines."""
    line, start = np.append(np.arange(count), line), np.append(np.zeros(count), fraction)
    order = np.lexsort((start, line))
    line, start = line[order], start[order]
    stop = stops(line, start)
    keep = stop - start > _SHORTEST
    return line[keep], start[keep], stop[keep]


def nearest_turns(turn_line: Array, turn: Array, line: Array, start: Array, stop: Array) -> Array:
    """(2, strips): on each one's line, the last turn before its middle and the first after it; infinite if none."""
    order = np.lexsort((turn, turn_line))
    lines, places = np.append(turn_line[order], -1), np.append(turn[order], 0)
    after = np.searchsorted(2.0 * lines[:-1] + places[:-1], 2.0 * line + (start + stop) / 2)
    sides = np.array([after - 1, after])
    return np.where(lines[sides] == line, places[sides], [[-np.inf], [np.inf]])


def bent_nodes(nodes: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """Nodes of [-1, 1] moved by x = c + r sin t, which makes square roots at c - r and c + r smooth; and the slopes.

    That thins the nodes around c, so with one turn c is put at the far end, where Gauss nodes are dense.
    """
    before, after = np.minimum(before, -1), np.maximum(after, 1)
    low, high = np.maximum(before, -2 - after), np.minimum(after, 2 - before)
    centre, radius = (low + high) / 2, (high - low) / 2
    first, last = np.arcsin(np.clip((np.array([[-1], [1]]) - centre) / radius, -1, 1))
    angles = (first + last + (last - first) * nodes) / 2
    return centre + radius * np.sin(angles), radius * np.cos(angles) * (last - first) / 2
