"""Compositions that cannot add up, which are the model's fault and no meter's."""

import numpy as np

from qcore.apps.reconcile._files.model import Model
from qcore.compiling.arrays import Vector

_SURE = 5.0  # sigmas
_USUAL_TOTALS = (1.0, 100.0, 1e6)


def lacks_rest(model: Model, readings: Vector, sigma: Vector) -> tuple[bool, list[str]]:
    """Whether the components are only a part of each stream; and any doubt that is left.

    One stream that does not add up may have a faulty analyser. Most of several do not.
    """
    if not model.components or not model.streams:
        return False, []
    shape = (len(model.streams), 1 + len(model.components))
    read, spread = (a[: shape[0] * shape[1]].reshape(shape)[:, 1:] for a in (readings, sigma))
    is_read = np.isfinite(read)
    sums, noise = np.nansum(read, axis=1), np.sqrt(np.nansum((spread * is_read) ** 2, axis=1))
    is_full, total = is_read.all(axis=1), model.total
    is_over = sums - total > np.maximum(_SURE * noise, 0.5 * total)
    if is_over.sum() > max(is_read.any(axis=1).sum() / 2, 1):
        meant = next((t for t in _USUAL_TOTALS if sums.max() < 1.2 * t), sums.max())
        raise _wrong_total(model, model.streams[sums.argmax()], sums.max(), meant)
    is_short = is_full & (total - sums > _SURE * noise)
    if is_short.sum() <= is_full.sum() / 2:
        return False, []
    stream, added = model.streams[is_short.argmax()], sums[is_short.argmax()]
    if len(model.components) > 1:
        for meant in _USUAL_TOTALS:
            if meant < total and (abs(sums[is_full] / meant - 1) < 0.05).all():
                raise _wrong_total(model, stream, added, meant)
        if is_short.sum() == 1:
            cause = f"the fractions of {stream!r} add up to {added:.4g}, not {total:g}"
            return False, [f"{cause}; if the rest is not assayed, add it to the components"]
    return True, []


def _wrong_total(model: Model, stream: str, added: float, meant: float) -> Exception:
    cause = f"the readings of {stream!r} add up to {added:.4g}, and other streams are alike, but "
    cause += f"composition_total is {model.total:g}; set composition_total = {meant:g}"
    return model.error("composition_total", cause)
