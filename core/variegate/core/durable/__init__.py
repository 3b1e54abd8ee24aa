"""An index whose writes survive a crash and reach every process that serves its folder."""

from variegate.core.durable.index import DurableIndex

__all__ = ["DurableIndex"]
