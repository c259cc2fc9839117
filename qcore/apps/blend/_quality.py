"""How octane numbers and vapour pressure blend."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

STANDARD = ("ron", "mon", "rvp", "olefins", "aromatics")
"""The first properties of every component. Any that follow blend linearly by volume."""
RON, MON, RVP, OLEFINS, AROMATICS = range(len(STANDARD))


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The Ethyl RT-70 octane model, and the exponent of the vapour-pressure index."""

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


def deviations(shares: Floats, properties: Floats) -> Floats:
    """Each component's properties less the blend's means: (..., batch, property, component)."""
    return properties - properties @ shares[..., None]


def blending_values(shares: Floats, properties: Floats, model: Coefficients) -> Floats:
    """What each component counts for in each quality, with vapour pressure as its index.

    Their mean by volume is the quality, exactly, and they are its exact derivatives too: of
    volume times quality, by each component's volume. `shares` is (..., batch, component).
    """
    apart = deviations(shares, properties)
    ron, mon = apart[..., RON, :], apart[..., MON, :]
    olefins, aromatics = apart[..., OLEFINS, :] ** 2, apart[..., AROMATICS, :] ** 2
    aromatic_variance = (shares * aromatics).sum(axis=-1, keepdims=True)
    values = np.broadcast_to(properties, apart.shape).copy()
    # Wang and Wang's eq. 8 to 10, with each <xy> - <x><y> written as a covariance.
    values[..., RON, :] += (
        model.ron_sensitivity * ron * (ron - mon)
        + model.ron_olefins * olefins
        + model.ron_aromatics * aromatics
    )
    values[..., MON, :] += (
        model.mon_sensitivity * mon * (ron - mon)
        + model.mon_olefins * olefins
        + model.mon_aromatics * aromatic_variance * (2 * aromatics - aromatic_variance) / 1e4
    )
    values[..., RVP, :] = properties[:, RVP] ** model.rvp_exponent
    return values


def qualities(shares: Floats, properties: Floats, model: Coefficients) -> Floats:
    found = (blending_values(shares, properties, model) @ shares[..., None])[..., 0]
    found[..., RVP] **= 1 / model.rvp_exponent
    return found


def shares_of(volumes: Floats, otherwise: Floats | float) -> Floats:
    total = volumes.sum(axis=-1, keepdims=True)
    return np.where(total > 0, volumes / np.where(total > 0, total, 1), otherwise)
