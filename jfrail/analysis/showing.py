"""The way from a result to its figures and its HTML.

This is the one call that runs up the layers. It is made by name and only when a user asks to see something, so no
result depends on `report` to be computed, and none loads Matplotlib.
"""

import importlib
from types import ModuleType


def plots() -> ModuleType:
    return importlib.import_module("jfrail.report.notebook.plots")


def summaries() -> ModuleType:
    return importlib.import_module("jfrail.report.notebook.summaries")
