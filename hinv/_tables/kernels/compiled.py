"""The compiled extension, or None where it has not been built."""

import importlib
from typing import Any

extension: Any
try:
    extension = importlib.import_module("._kernel", __package__)
except ImportError:
    extension = None
