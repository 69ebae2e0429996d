"""Least-cost flow by the network simplex method, in Python's integers, so that nothing rounds."""

from collections.abc import Sequence
from typing import NamedTuple


class Arc(NamedTuple):
    """A directed edge, from the node `tail` to the node `head`."""

    tail: int
    head: int
    capacity: int


class Circulation:
    """Flows that balance at every node. Each solution starts from the last, so it is quick to
    solve again for costs that differ a little.

    Every capacity is positive, and the first arcs are a tree: arc `i` leaves node `i + 1` for a
    node with a lower number.
    """

    def __init__(self, nodes: int, arcs: Sequence[Arc]) -> None:
        self._arcs, self._flows = arcs, [0] * len(arcs)
        self._parent = [0, *(arc.head for arc in arcs[: nodes - 1])]
        self._parent_arc = list(range(-1, nodes - 1))
        self._children: list[list[int]] = [[] for _ in range(nodes)]
        for node in range(1, nodes):
            self._children[self._parent[node]].append(node)
        self._depth, self._potential = [0] * nodes, [0] * nodes

    def cheapest(self, costs: Sequence[int]) -> list[int]:
        arcs, flows, potential = self._arcs, self._flows, self._potential
        self._label(list(self._children[0]), costs)
        while True:
            gains = [
                (abs(reduced), i)
                for i, (tail, head, _) in enumerate(arcs)
                if (reduced := costs[i] + potential[tail] - potential[head])
                and (reduced > 0) == (flows[i] > 0)
            ]
            if not gains:
                return list(flows)
            for _, i in sorted(gains, reverse=True):
                tail, head, _ = arcs[i]
                reduced = costs[i] + potential[tail] - potential[head]
                if reduced and (reduced > 0) == (flows[i] > 0):
                    self._pivot(i, costs)

    def _label(self, nodes: list[int], costs: Sequence[int]) -> None:
        """Set the depths and potentials of these nodes and all below them."""
        arcs, depth, potential = self._arcs, self._depth, self._potential
        parents, parent_arcs, children = self._parent, self._parent_arc, self._children
        for node in nodes:
            parent, i = parents[node], parent_arcs[node]
            depth[node] = depth[parent] + 1
            potential[node] = potential[parent] + (costs[i] if arcs[i][1] == node else -costs[i])
            nodes += children[node]

    def _pivot(self, entering: int, costs: Sequence[int]) -> None:
        """Send all that fits round the cycle that an arc closes in the tree."""
        arcs, flows, parent, depth = self._arcs, self._flows, self._parent, self._depth
        parent_arc = self._parent_arc
        start, end, _ = arcs[entering]
        is_forward = not flows[entering]
        if not is_forward:
            start, end = end, start
        # Each step is an arc, whether flow on it grows, and the node that hangs from it.
        down, up, left, right = [], [], start, end
        while left != right:
            if depth[left] > depth[right]:
                down.append((parent_arc[left], arcs[parent_arc[left]][1] == left, left))
                left = parent[left]
            else:
                up.append((parent_arc[right], arcs[parent_arc[right]][0] == right, right))
                right = parent[right]
        # Of the arcs that fill or empty, the last from the top leaves. That rule cannot cycle.
        backwards = [*reversed(up), (entering, is_forward, 0), *down]
        headroom = [arcs[i][2] - flows[i] if grows else flows[i] for i, grows, _ in backwards]
        if amount := min(headroom):
            for i, grows, _ in backwards:
                flows[i] += amount if grows else -amount
        place = headroom.index(amount)
        if place != len(up):
            node, onto = (end, start) if place < len(up) else (start, end)
            self._rehang(node, onto, entering, backwards[place][2])
            self._label([node], costs)

    def _rehang(self, node: int, onto: int, arc: int, top: int) -> None:
        """Cut off the subtree under `top`, and hang it by `node` instead."""
        while onto != top:
            above, old_arc = self._parent[node], self._parent_arc[node]
            self._children[above].remove(node)
            self._children[onto].append(node)
            self._parent[node], self._parent_arc[node] = onto, arc
            node, onto, arc = above, node, old_arc
