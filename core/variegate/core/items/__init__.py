"""What an index holds, and its checks: vectors, ids, columns and changes to them.

It may import `compiled`.
"""
