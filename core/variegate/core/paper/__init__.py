"""The paper's fast heuristics: `method="diverse"`, and with m = 1, `method="standard"`."""

from variegate.core.paper.heuristics.building import build_graph
from variegate.core.paper.heuristics.graph import Graph, load_graph

__all__ = ["Graph", "build_graph", "load_graph"]
