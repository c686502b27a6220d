"""Keeps a Python block alive for as long as the flowgraph that connected it.

GNU Radio holds a Python block by a borrowed reference, and crashes if the block is collected. So
each top block or hierarchical block is given a reference to the blocks that it connects. Whatever
has no known owner is kept here instead, until a flowgraph connects it or `mimodet.run` starts it.
"""

from __future__ import annotations

import atexit
import inspect
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

from gnuradio import gr

_MEMBERS, _OWNED = "_mimodet_members", "_mimodet_owned"  # attributes of a graph, and of a member
_unowned: dict[int, Any] = {}


class _Members:
    """The blocks and hierarchical blocks that one graph has connected."""

    def __init__(self, graph: Any) -> None:
        self.by_id: dict[int, Any] = {}
        self._top_block = graph.to_top_block() if isinstance(graph, gr.top_block) else None
        _all_members.add(self)

    def halt(self) -> None:
        """Stop the flowgraph. Its C++ destructor would do so with the GIL held, and never end."""
        top_block, self._top_block = self._top_block, None
        if top_block is not None:
            gr.top_block_stop_unlocked(top_block)
            gr.top_block_wait_unlocked(top_block)

    def __del__(self) -> None:
        if self._top_block is None:
            return
        if threading.current_thread() is threading.main_thread():
            self.halt()
        else:  # this may be one of the flowgraph's own threads, which cannot wait for itself
            threading.Thread(target=self.halt).start()


_all_members: weakref.WeakSet[_Members] = weakref.WeakSet()


@atexit.register
def _halt_all() -> None:
    for members in list(_all_members):
        members.halt()


def _connecting_graph() -> Any:
    """Return the graph whose `connect` is among the callers. GNU Radio tells a block no more."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            graph = frame.f_locals.get("self")
            if isinstance(graph, gr.hier_block2):
                return graph
    return None


def _follow(hierarchy: Any) -> None:
    """Have a hierarchical block kept alive in its turn, by the graph that connects it."""
    own, reference = getattr(type(hierarchy), "to_basic_block", None), weakref.ref(hierarchy)

    def to_basic_block() -> Any:
        this: Any = reference()
        keep_alive(this)
        return own(this) if own else this.to_hier_block2().to_basic_block()

    hierarchy.to_basic_block = to_basic_block
    _unowned[id(hierarchy)] = hierarchy  # it may be inside a flowgraph already


def _add(graph: Any, member: Any) -> None:
    if _MEMBERS not in vars(graph):
        vars(graph)[_MEMBERS] = _Members(graph)
        if not isinstance(graph, gr.top_block):
            _follow(graph)
    vars(graph)[_MEMBERS].by_id[id(member)] = member
    vars(member)[_OWNED] = True
    _unowned.pop(id(member), None)


def keep_alive(block: Any) -> None:
    """Give a block to the graph that is connecting it. Call this from `to_basic_block`."""
    graph = _connecting_graph()
    if graph is not None and graph is not block:
        _add(graph, block)
    elif _OWNED not in vars(block):
        _unowned[id(block)] = block


def _blocks(members: Iterable[Any]) -> Iterator[Any]:
    for member in list(members):
        if not isinstance(member, gr.hier_block2):
            yield member
        elif _MEMBERS in vars(member):
            yield from _blocks(vars(member)[_MEMBERS].by_id.values())


def blocks_in(graph: Any, or_unowned: bool = False) -> list[Any]:
    """Return the blocks that a graph owns, with those inside its hierarchical blocks."""
    return list(_blocks([graph, *(_unowned.copy().values() if or_unowned else ())]))


def claim(flowgraph: Any) -> None:
    """Give a flowgraph that has just started whatever runs in it and has no owner yet."""
    # It lists its flattened connections as "alias:port->alias:port".
    edges = (flowgraph.edge_list() + flowgraph.msg_edge_list()).replace("->", "\n")
    aliases = {end.rpartition(":")[0] for end in edges.splitlines()}
    for member in _unowned.copy().values():
        if any(block.alias() in aliases for block in _blocks([member])):
            _add(flowgraph, member)
