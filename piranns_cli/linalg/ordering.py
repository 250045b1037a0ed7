"""The order in which faces are eliminated: neighbouring clusters of elements merge, small outlines first.

On a uniform grid this is nested dissection. On a graded one it peels rings off the singular point,
where a dissection by planes would cut through every level.
"""

import heapq
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter

import numpy as np

from piranns_cli.arrays import Array, offsets, ranges

Run = list[int]  # [start in the child, start in the front, length]
_SMALL_FRONT = 200  # smaller ones cost more in calls than in arithmetic, and are folded into their parents


@dataclass(eq=False)
class Front:
    """A dense step of the elimination. Face unknowns are numbered in the order in which they go."""

    faces: list[int]  # that it eliminates
    elements: list[int]
    children: list["Front"]
    size: int  # eliminated and remaining unknowns
    own: slice = field(default_factory=lambda: slice(0))
    outline: list[int] = field(default_factory=list)  # the faces that remain
    rest: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # and their unknowns
    runs: list[list[Run]] = field(default_factory=list)  # for each element, then each child

    @property
    def cost(self) -> float:
        """In floating-point operations, with the copying counted as some."""
        return (self.size - len(self.rest) + 200.0) * self.size**2

    def subtree(self) -> list["Front"]:
        """It and all below it, each after its children."""
        fronts, pending = [], [self]
        while pending:
            fronts.append(pending.pop())
            pending += fronts[-1].children
        return fronts[::-1]


class Ordering:
    def __init__(self, element_links: list[list[int]], sizes: Array):
        """Link i has sizes[i] unknowns, and joins the elements that list it. Links of the same ones make a face.

        An element's own unknowns go face by face as it lists them, so that like elements can share their matrix.
        """
        holders: list[list[int]] = [[] for _ in sizes]
        for element, links in enumerate(element_links):
            for link in links:
                holders[link].append(element)
        numbers: dict[tuple[int, ...], int] = {}
        face_of = [numbers.setdefault(tuple(elements), len(numbers)) for elements in holders]
        faces = [list(dict.fromkeys(face_of[link] for link in links)) for links in element_links]
        self.links = [  # each element's, in the order of its unknowns
            [link for _, link in sorted((own.index(face_of[link]), link) for link in links)]
            for own, links in zip(faces, element_links)
        ]
        face_sizes = np.bincount(np.array(face_of, int), sizes, len(numbers)).astype(np.int64)
        self._sizes: list[int] = face_sizes.tolist()
        self.count, self.fronts = int(sizes.sum()), self._merge(faces)
        order = np.array([face for front in self.fronts for face in front.faces], np.int64)
        face_starts, self.starts = np.empty(len(order), np.int64), np.empty(len(sizes), np.int64)
        face_starts[order] = offsets(face_sizes[order])[:-1]
        by_place = np.argsort(face_starts[face_of], kind="stable")
        self.starts[by_place] = offsets(sizes[by_place])[:-1]  # each link's first unknown
        starts, count = face_starts.tolist(), 0
        for front in self.fronts:
            sources = [*(faces[e] for e in front.elements), *(child.outline for child in front.children)]
            front.outline = sorted(set().union(*sources).difference(front.faces), key=starts.__getitem__)
            front.own = slice(count, count := count + sum(self._sizes[face] for face in front.faces))
            front.size = front.own.stop - front.own.start + sum(self._sizes[face] for face in front.outline)
            front.runs = self._runs(front, sources)
        outlines = np.array([face for front in self.fronts for face in front.outline], np.int64)
        rests, count = ranges(face_starts[outlines], face_sizes[outlines]), 0
        for front in self.fronts:
            front.rest = rests[count : (count := count + front.size - (front.own.stop - front.own.start))]

    def _merge(self, element_faces: list[list[int]]) -> list[Front]:
        sizes, count = self._sizes, len(element_faces)
        open_faces = {cluster: set(faces) for cluster, faces in enumerate(element_faces)}
        outline = [sum(sizes[face] for face in faces) for faces in element_faces]
        holders: list[set[int]] = [set() for _ in sizes]
        heap: list[tuple[float, int, int]] = []

        def offer(cluster: int) -> None:
            """Queue its merges with earlier clusters, by the outline that each would leave and the share it closes."""
            savings: dict[int, int] = {}
            for face in open_faces[cluster]:
                for other in holders[face]:
                    if other < cluster:
                        savings[other] = savings.get(other, 0) + sizes[face] * (1 + (len(holders[face]) == 2))
            for other, saving in savings.items():
                both = outline[cluster] + outline[other]
                heapq.heappush(heap, ((both - saving) * both / saving, other, cluster))

        for cluster, faces in open_faces.items():
            for face in faces:
                holders[face].add(cluster)
        for cluster in range(count):
            offer(cluster)
        fronts: dict[int, Front] = {}
        while heap:
            _, a, b = heapq.heappop(heap)
            if a not in open_faces or b not in open_faces:
                continue
            merged, touched = len(outline), open_faces.pop(a) | open_faces.pop(b)
            for face in touched:
                holders[face] -= {a, b}
                holders[face].add(merged)
            closed = sorted(face for face in touched if len(holders[face]) == 1)
            open_faces[merged] = touched.difference(closed)
            outline.append(sum(sizes[face] for face in open_faces[merged]))
            front = Front(closed, [old for old in (a, b) if old < count], [], sum(sizes[face] for face in touched))
            for old in (old for old in (a, b) if old >= count):
                eliminated = fronts[old].size - outline[old]
                if eliminated and front.size + eliminated > _SMALL_FRONT:
                    front.children.append(fronts[old])
                else:
                    child = fronts.pop(old)
                    front.size += eliminated
                    front.faces = child.faces + front.faces
                    front.elements += child.elements
                    front.children += child.children
            fronts[merged] = front
            offer(merged)
        return list(fronts.values())

    def _runs(self, front: Front, sources: list[list[int]]) -> list[list[Run]]:
        """Where each source's unknowns go in the front, in its order, as stretches that are contiguous in both."""
        place, total = {}, 0
        for face in front.faces + front.outline:
            place[face], total = total, total + self._sizes[face]
        border, all_runs = front.own.stop - front.own.start, []
        for faces in sources:
            runs: list[Run] = []
            position = 0
            for face in faces:
                if runs and runs[-1][1] + runs[-1][2] == place[face] != border:
                    runs[-1][2] += self._sizes[face]
                else:
                    runs.append([position, place[face], self._sizes[face]])
                position += self._sizes[face]
            all_runs.append(sorted(runs, key=itemgetter(1)))
        return all_runs

    def stages(self, threads: int) -> list[list[list[Front]]]:
        """Stage after stage, sequences of fronts that can be worked through side by side."""
        totals: dict[Front, float] = {}
        for front in self.fronts:
            totals[front] = front.cost + sum(totals[child] for child in front.children)
        below = {child for front in self.fronts for child in front.children}
        roots, top = [front for front in self.fronts if front not in below], list[Front]()
        # Take fronts off the top until the subtrees that are left can be shared out evenly.
        while threads > 1 and roots and len(top) < 8 * threads:
            heaviest = max(roots, key=totals.__getitem__)
            if totals[heaviest] < 0.7 / threads * sum(totals[root] for root in roots) or not heaviest.children:
                break
            top.append(heaviest)
            roots = [root for root in roots if root is not heaviest] + heaviest.children
        depths: dict[Front, int] = {}
        for front in reversed(top):
            depths[front] = 1 + max(depths.get(child, 0) for child in front.children)
        later = [[[f] for f in top if depths[f] == depth] for depth in range(1, max(depths.values(), default=0) + 1)]
        return [[root.subtree() for root in roots], *later]

    @property
    def entries(self) -> int:
        """The numbers that the factors hold, and the updates on their way up."""
        updates = sorted(len(front.rest) ** 2 for front in self.fronts)[-6:]
        return sum((front.size - len(front.rest)) * front.size for front in self.fronts) + sum(updates)


@lru_cache(maxsize=2)
def ordering_of(element_links: tuple[tuple[int, ...], ...], sizes: tuple[int, ...]) -> Ordering:
    """A march and its companion ask for the same two again and again."""
    return Ordering(list(map(list, element_links)), np.array(sizes, int))
