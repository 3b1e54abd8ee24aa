"""The released import path of `variegate.readers`. The engine itself never imports it."""

from variegate import readers
from variegate.readers import *  # noqa: F403

Items = readers.SourceItems
__all__ = [*readers.__all__, "Items"]
