"""The index folder and its log of writes. docs/index-format.md describes both."""

from variegate.core.storage.bundle import Bundle
from variegate.core.storage.loader import load
from variegate.core.storage.saver import check_target, save

__all__ = ["Bundle", "check_target", "load", "save"]
