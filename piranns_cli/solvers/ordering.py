"""The order in which faces are eliminated: neighbouring clusters of elements merge, small outlines first.

On a uniform grid this is nested dissection. On a graded one it peels rings off the singular point,
where a dissection by planes would cut through every level.
"""

import heapq
from dataclasses import dataclass, field
from functools import lru_cache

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
            front.runs = self._runs(front, sources)

    def _merge(self, element_links: list[list[int]]) -> list[Front]:
        sizes, count = self._sizes, len(element_links)
        open_links = {cluster: set(links) for cluster, links in enumerate(element_links)}
        outline = [sum(sizes[link] for link in links) for links in element_links]
        holders: list[set[int]] = [set() for _ in sizes]
        heap: list[tuple[float, int, int]] = []

        def offer(cluster: int) -> None:
            """Queue its merges with earlier clusters, by the outline that each would leave and the share it closes."""
            savings: dict[int, int] = {}
            for link in open_links[cluster]:
                for other in holders[link]:
                    if other < cluster:
                        savings[other] = savings.get(other, 0) + sizes[link] * (1 + (len(holders[link]) == 2))
            for other, saving in savings.items():
                both = outline[cluster] + outline[other]
                heapq.heappush(heap, ((both - saving) * both / saving, other, cluster))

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
