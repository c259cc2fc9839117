"""Write column.csv: a made-up log of a distillation column, for `qcore sensor`.

The impurity at the top follows the reflux ratio and the tray temperature, three samples late.
"""

import csv
import datetime

import numpy as np

ROWS = 1500
random = np.random.default_rng(1)


def wander(centre, spread):
    """A signal that drifts about its set point."""
    drift = np.convolve(random.normal(size=ROWS + 29), np.hanning(30), "valid")
    return centre + spread * drift / drift.std()


feed, reflux, temperature = wander(100, 5), wander(250, 12), wander(78, 1.5)
steady = 1.5 * np.exp(-2.5 * (reflux / feed - 2.5)) + 0.15 * (temperature - 77) ** 2
impurity = np.full(ROWS, steady[0])
for row in range(3, ROWS):
    impurity[row] = 0.4 * impurity[row - 1] + 0.6 * steady[row - 3]
impurity += random.normal(0, 0.05, ROWS)

start = datetime.datetime(2025, 3, 1)
with open("column.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["time", "feed", "reflux", "temperature", "impurity"])
    for row, values in enumerate(np.column_stack([feed, reflux, temperature, impurity])):
        writer.writerow([start + datetime.timedelta(minutes=10 * row), *values.round(3)])
