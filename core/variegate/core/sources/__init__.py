"""Where candidates come from, each source's build beside its kernels.

A source offers rows and knows nothing of rules.
"""
