"""The paper's algorithms with proofs.

`build` and the three searches keep the theorems' promises, which are weaker than the rules of
`Index.search`. An index with `method="provable"` runs the same searches, and then keeps the rule.
"""

# Names that `__all__` leaves out are for `Index`, and not public.
from variegate.core.paper.proofs.building import build_provable as build_provable
from variegate.core.paper.proofs.checks import check_provable as check_provable
from variegate.core.paper.proofs.graph import ProvableGraph
from variegate.core.paper.proofs.graph import load_provable as load_provable
from variegate.core.paper.proofs.published import (
    Answer,
    build,
    colorful_search,
    dual_search,
    primal_search,
)

__all__ = ["Answer", "ProvableGraph", "build", "colorful_search", "dual_search", "primal_search"]
