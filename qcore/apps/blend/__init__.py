"""Blending: the most profitable recipes within limits of quality, volume and stock."""

from qcore.apps.blend._api import blend
from qcore.apps.blend._quality import Coefficients
from qcore.apps.blend._results import Blend, DayPlan, Limit

__all__ = ["Blend", "Coefficients", "DayPlan", "Limit", "blend"]
