"""The default index's parts: codes that estimate distances, cells of near items, and links.

It knows nothing of rules. `query` searches it, and `lifecycle` builds and changes it.
"""
