"""How octane numbers and vapour pressure blend."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import Cube, Matrix, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record

Floats = NDArray[np.float64]

STANDARD = ("ron", "mon", "rvp", "olefins", "aromatics", "aki")
"""The first properties of every component. Any that follow blend linearly by volume."""
RON, MON, RVP, OLEFINS, AROMATICS, AKI = range(len(STANDARD))


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The Ethyl RT-70 octane model, and the exponent of the vapour-pressure index.

    Attributes
    ----------
    ron_sensitivity, ron_olefins, ron_aromatics
        The weights of the three terms by which the research octane number (RON) of a blend departs
        from the mean of its components. Sensitivity is RON less MON.
    mon_sensitivity, mon_olefins, mon_aromatics
        The same for the motor octane number (MON).
    rvp_exponent
        The power of the Reid vapour pressure that blends linearly.
    """

    ron_sensitivity: float = 0.03224
    ron_olefins: float = 0.00101
    ron_aromatics: float = 0.0
    mon_sensitivity: float = 0.04450
    mon_olefins: float = 0.00081
    mon_aromatics: float = -0.00645
    rvp_exponent: float = 1.25

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, str | bool) or not math.isfinite(value):
                raise ValueError(f"the coefficient {name} must be a finite number, not {value!r}")
        if not 0.1 <= self.rvp_exponent <= 10:
            raise ValueError(f"rvp_exponent must be from 0.1 to 10, not {self.rvp_exponent:g}")


class Mixer(Record):
    """The batches' components, and what `mix` makes of them. Vapour pressure is its index here."""

    properties: Cube  # (batch, quality, component)
    ron_sensitivity: float
    ron_olefins: float
    ron_aromatics: float
    mon_sensitivity: float
    mon_olefins: float
    mon_aromatics: float
    total: Vector  # of each batch
    aromatic_variance: Vector
    apart: Cube  # the properties less their means in the batch
    blending_value: Cube


def mixer_blueprint(properties: Floats, model: Coefficients) -> Blueprint[Mixer]:
    indexed, coefficients = properties.copy(), dict(vars(model))
    indexed[:, RVP] **= coefficients.pop("rvp_exponent")
    return Mixer.blueprint(
        properties=indexed,
        total=len(indexed),
        aromatic_variance=len(indexed),
        apart=indexed.shape,
        blending_value=indexed,
        **coefficients,
    )


@compiled
def mix(mixer: Mixer, b: int, volumes: Vector) -> None:
    """Work out what each component counts for in the octane numbers of batch `b`.

    The mean of these blending values by volume is the octane number, exactly. They are also the
    derivatives of volume times octane by each component's volume.
    """
    properties, apart, total = mixer.properties[b], mixer.apart[b], 0.0
    for c in range(volumes.size):
        total += volumes[c]
    per_volume = 1.0 / total if total > 0.0 else 0.0
    for q in range(AROMATICS + 1):
        mean = 0.0
        for c in range(volumes.size):
            mean += volumes[c] * properties[q, c]
        for c in range(volumes.size):
            apart[q, c] = properties[q, c] - mean * per_volume
    variance = 0.0
    for c in range(volumes.size):
        variance += volumes[c] * per_volume * apart[AROMATICS, c] * apart[AROMATICS, c]
    mixer.total[b], mixer.aromatic_variance[b] = total, variance
    # The Ethyl RT-70 model, with each <xy> - <x><y> written as a covariance.
    for c in range(volumes.size):
        sensitivity = apart[RON, c] - apart[MON, c]
        olefins = apart[OLEFINS, c] * apart[OLEFINS, c]
        aromatics = apart[AROMATICS, c] * apart[AROMATICS, c]
        mixer.blending_value[b, RON, c] = (
            properties[RON, c]
            + mixer.ron_sensitivity * apart[RON, c] * sensitivity
            + mixer.ron_olefins * olefins
            + mixer.ron_aromatics * aromatics
        )
        mixer.blending_value[b, MON, c] = (
            properties[MON, c]
            + mixer.mon_sensitivity * apart[MON, c] * sensitivity
            + mixer.mon_olefins * olefins
            + mixer.mon_aromatics * variance * (2.0 * aromatics - variance) / 1e4
        )
        both = mixer.blending_value[b, RON, c] + mixer.blending_value[b, MON, c]
        mixer.blending_value[b, AKI, c] = 0.5 * both


@compiled
def curvature(mixer: Mixer, b: int, ron_weight: float, mon_weight: float, into: Matrix) -> None:
    """Put the weighted second derivatives of volume times octane in a corner of `into`."""
    apart, variance = mixer.apart[b], mixer.aromatic_variance[b]
    ron, mon = ron_weight / mixer.total[b], mon_weight / mixer.total[b]
    by_ron, by_mon = ron * mixer.ron_sensitivity, mon * mixer.mon_sensitivity
    by_olefins = 2.0 * (ron * mixer.ron_olefins + mon * mixer.mon_olefins)
    by_squares = 2.0 * mon * mixer.mon_aromatics / 1e4
    by_aromatics = 2.0 * (ron * mixer.ron_aromatics + by_squares * variance)
    for c in range(apart.shape[1]):
        octane = by_ron * apart[RON, c] + by_mon * apart[MON, c]
        sensitivity = apart[RON, c] - apart[MON, c]
        square = apart[AROMATICS, c] * apart[AROMATICS, c] - variance
        for k in range(apart.shape[1]):
            into[c, k] = (
                by_squares * square * (apart[AROMATICS, k] * apart[AROMATICS, k] - variance)
                - octane * (apart[RON, k] - apart[MON, k])
                - sensitivity * (by_ron * apart[RON, k] + by_mon * apart[MON, k])
                - by_olefins * apart[OLEFINS, c] * apart[OLEFINS, k]
                - by_aromatics * apart[AROMATICS, c] * apart[AROMATICS, k]
            )


def shares_of(volumes: Floats, otherwise: Floats | float) -> Floats:
    total = volumes.sum(axis=-1, keepdims=True)
    return np.where(total > 0, volumes / np.where(total > 0, total, 1), otherwise)
