"""The paper as printed: `heuristics` for `diverse` and `standard`, `proofs` for `provable`.

`methods` builds and loads whichever an index asks for.
"""

from variegate.core.paper.heuristics.graph import Graph, load_graph
from variegate.core.paper.heuristics.graph_builder import build_graph

__all__ = ["Graph", "build_graph", "load_graph"]
