"""The Workbench: controls and live plots over the engine. No numerics live here."""

from nbrandparam.widgets.workbench import Workbench

__all__ = ["Workbench"]
