"""Turn a stack of 16-bit images of a decay into maps of its brightness and lifetime."""

import numpy as np
from matplotlib.figure import Figure

import qcore


def decay(t, brightness, lifetime, background):
    return brightness * np.exp(-t / lifetime) + background


# A made-up specimen: a long-lived disc on a ramp, under photon noise.
t = np.linspace(0, 12, 48)
row, column = np.indices((256, 256)) / 256
lifetime = np.where(np.hypot(row - 0.5, column - 0.5) < 0.25, 3.5, 1 + column)
light = decay(t[:, None, None], 400 + 1600 * row, lifetime, 20)
frames = np.random.default_rng(0).poisson(light).astype(np.uint16)

stack = np.moveaxis(frames, 0, -1)  # the points of a curve go last
fits = qcore.fit(decay, t, stack, [(0, 5000), (0.1, 10), (0, 200)], seed=1)
print(fits)
print(f"Median error of the lifetime: {np.median(abs(fits.params[..., 1] / lifetime - 1)):.1%}")

maps = {
    "brightness": fits.params[..., 0],
    "lifetime": fits.params[..., 1],
    "standard error of the lifetime": fits.stderr[..., 1],
}
figure = Figure(figsize=(10, 3), layout="constrained")
for axes, (title, image) in zip(figure.subplots(1, 3), maps.items(), strict=True):
    figure.colorbar(axes.imshow(image))
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("maps.png", dpi=70)
