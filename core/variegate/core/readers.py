"""The released import path of `variegate.readers`. The engine itself never imports it."""

from variegate.readers import *  # noqa: F403
from variegate.readers import __all__ as __all__
