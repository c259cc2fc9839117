"""Soft sensors: predict a quantity that is slow to measure from those that are quick."""

from qcore.apps.sensor._estimator import SoftSensor
from qcore.apps.sensor._workflow import Prediction, Training, predict, train

__all__ = ["Prediction", "SoftSensor", "Training", "predict", "train"]
