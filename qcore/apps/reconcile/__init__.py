"""Data reconciliation: the smallest adjustments that make a plant's readings balance."""

from qcore.apps.reconcile._api import reconcile, reconcile_series
from qcore.apps.reconcile._results import Elimination, GlobalTest, ReconciledSeries, Reconciliation

__all__ = [
    "Elimination",
    "GlobalTest",
    "ReconciledSeries",
    "Reconciliation",
    "reconcile",
    "reconcile_series",
]
