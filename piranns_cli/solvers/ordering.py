"""The order in which faces are eliminated: neighbouring clusters of elements merge, smallest outline first.

On a uniform grid this is nested dissection. On a graded one it peels rings off the singular point,
where a dissection by planes would cut through every level.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from piranns_cli.arrays import Array, offsets, ranges

Run = list[int]  # [start in the child, start in the front, length]
_SMALL_FRONT = 160  # smaller ones cost more in calls than in arithmetic, and are folded into their parents


@dataclass(eq=False)
class Front:
    """A dense step of the elimination. Face unknowns are numbered in the order in which they go."""

    links: list[int]  # the faces that it eliminates
    elements: list[int]
    children: list["Front"]
    size: int  # eliminated and remaining unknowns
    wave: int = 0  # fronts of one wave do not depend on each other
    own: slice = field(default_factory=lambda: slice(0))
    outline: list[int] = field(default_factory=list)  # the faces that remain
    rest: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # and their unknowns
    runs: list[list[Run]] = field(default_factory=list)  # for each element, then each child


class Ordering:
    def __init__(self, element_links: list[list[int]], sizes: Array):
        """Link i has sizes[i] unknowns, and joins all the elements that list it."""
        self._sizes: list[int] = sizes.tolist()
        self.fronts = self._merge(element_links)
        order = np.array([link for front in self.fronts for link in front.links], np.int64)
        self.starts = np.empty(len(sizes), np.int64)  # each link's first unknown
        self.starts[order] = offsets(sizes[order])[:-1]
        starts = self.starts.tolist()
        for front in self.fronts:
            sources = [element_links[e] for e in front.elements] + [child.outline for child in front.children]
            front.outline = sorted(set().union(*sources).difference(front.links), key=starts.__getitem__)
            front.own = slice(starts[front.links[0]], starts[front.links[-1]] + self._sizes[front.links[-1]])
            front.rest = ranges(self.starts[front.outline], sizes[front.outline])
            front.size = front.own.stop - front.own.start + len(front.rest)
            front.wave = max((child.wave + 1 for child in front.children), default=0)
            front.runs = self._runs(front, sources)

    def _merge(self, element_links: list[list[int]]) -> list[Front]:
        sizes, count = self._sizes, len(element_links)
        open_links = {cluster: set(links) for cluster, links in enumerate(element_links)}
        outline = [sum(sizes[link] for link in links) for links in element_links]
        holders: list[set[int]] = [set() for _ in sizes]
        heap: list[tuple[int, int, int]] = []

        def offer(cluster: int) -> None:
            """Queue its merges with earlier clusters, by the outline that each would leave."""
            savings: dict[int, int] = {}
            for link in open_links[cluster]:
                for other in holders[link]:
                    if other < cluster:
                        savings[other] = savings.get(other, 0) + sizes[link] * (1 + (len(holders[link]) == 2))
            for other, saving in savings.items():
                heapq.heappush(heap, (outline[cluster] + outline[other] - saving, other, cluster))

        for cluster, links in open_links.items():
            for link in links:
                holders[link].add(cluster)
        for cluster in range(count):
            offer(cluster)
        fronts: dict[int, Front] = {}
        while heap:
            _, a, b = heapq.heappop(heap)
            if a not in open_links or b not in open_links:
                continue
            merged, touched = len(outline), open_links.pop(a) | open_links.pop(b)
            for link in touched:
                holders[link] -= {a, b}
                holders[link].add(merged)
            closed = sorted(link for link in touched if len(holders[link]) == 1)
            open_links[merged] = touched.difference(closed)
            outline.append(sum(sizes[link] for link in open_links[merged]))
            front = Front(closed, [old for old in (a, b) if old < count], [], sum(sizes[link] for link in touched))
            for old in (old for old in (a, b) if old >= count):
                eliminated = fronts[old].size - outline[old]
                if eliminated and front.size + eliminated > _SMALL_FRONT:
                    front.children.append(fronts[old])
                else:
                    child = fronts.pop(old)
                    front.size += eliminated
                    front.links = child.links + front.links
                    front.elements += child.elements
                    front.children += child.children
            fronts[merged] = front
            offer(merged)
        return list(fronts.values())

    def _runs(self, front: Front, sources: list[list[int]]) -> list[list[Run]]:
        """Where each source's unknowns go in the front, in stretches that are contiguous in both."""
        place, total = {}, 0
        for link in front.links + front.outline:
            place[link], total = total, total + self._sizes[link]
        border, all_runs = front.own.stop - front.own.start, []
        for links in sources:
            runs: list[Run] = []
            position = 0
            for link in links:
                if runs and runs[-1][1] + runs[-1][2] == place[link] != border:
                    runs[-1][2] += self._sizes[link]
                else:
                    runs.append([position, place[link], self._sizes[link]])
                position += self._sizes[link]
            all_runs.append(sorted(runs, key=lambda run: run[1]))
        return all_runs

    @property
    def bytes(self) -> float:
        """The memory that the factors need, and the updates passed between waves."""
        updates = np.bincount([f.wave for f in self.fronts], [len(f.rest) ** 2 for f in self.fronts], minlength=1)
        return 8 * (sum((f.size - len(f.rest)) * f.size for f in self.fronts) + 3 * updates.max())
