"""Where candidates come from: `graph`, `cells` and `listed` rows, with `making` to build them.

A source offers rows with a range for each one's distance, and knows nothing of rules. The graph and
the cells queue `blocks` of codes, and `trust` says when they have read enough.
"""
