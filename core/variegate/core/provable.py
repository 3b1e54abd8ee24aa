"""The paper's algorithms with proofs.

`build` and the three searches keep the theorems' promises, which are weaker than the rules of
`Index.search`. An index with `method="provable"` runs the same searches, and then keeps the rule.
"""

from variegate.core.paper.proofs.graph import ProvableGraph
from variegate.core.paper.proofs.published import (
    Answer,
    build,
    colorful_search,
    dual_search,
    primal_search,
)

__all__ = ["Answer", "ProvableGraph", "build", "colorful_search", "dual_search", "primal_search"]
