"""Test RMSE of the soft sensor, its baselines and the paper's schemes on two public plants.

    python -m benchmarks.sensor [--plant NAME] [--schemes auto a b c bp] [--seeds N]

The data of Fortuna, Graziani, Rizzo and Xibilia (2007) are read from $QCORE_DATA/soft_sensor.
Every row is trained with the defaults. With several seeds a cell has the median and the worst.
"""

import argparse
import os
import statistics
from pathlib import Path
from typing import NamedTuple

from qcore.apps.sensor import SoftSensor, train

SCHEMES = ("auto", "a", "b", "c", "bp")


class Plant(NamedTuple):
    file: str
    inputs: range
    target: int
    lags: int | dict[str, int]
    lags_label: str


PLANTS = {
    "debutanizer": Plant("debutanizer_data.txt", range(1, 8), 8, {"5": 3}, "3 lags of input 5"),
    "sulphur-h2s": Plant("SRU_data.txt", range(1, 6), 6, 3, "3 lags of each input"),
    "sulphur-so2": Plant("SRU_data.txt", range(1, 6), 7, 3, "3 lags of each input"),
}


def cases(plant):
    """Each row's label, split and lags."""
    count = len(plant.inputs)
    yield f"{count} inputs, interleaved", "interleaved", {}
    yield f"{count} inputs, last 20 %", "last", {}
    lags = {"lags": plant.lags, "target_lags": 4}
    yield f"{plant.lags_label}, 4 of the target, last 20 %", "last", lags


def summarise(values):
    worst = f" ({max(values):.3g})" if len(values) > 1 else ""
    return f"{statistics.median(values):.3g}{worst}"


def print_plant(name, folder, schemes, seeds):
    plant = PLANTS[name]
    header = [name, "mean", "linear", "previous", *schemes]
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for label, split, lags in cases(plant):
        scores = []
        for scheme in schemes:
            sensors = [SoftSensor(scheme=scheme, random_state=seed, **lags) for seed in seeds]
            runs = [
                train(folder / plant.file, plant.target, sensor, inputs=plant.inputs, split=split)
                for sensor in sensors
            ]
            scores.append(summarise([run.test_rmse for run in runs]))
        baselines = runs[0].baselines
        beside = [f"{baselines[key]:.3g}" if key in baselines else "" for key in header[1:4]]
        print(f"| {' | '.join([label, *beside, *scores])} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plant", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("QCORE_DATA", default)) / "soft_sensor"
    if not folder.is_dir():
        parser.error(f"the data are not in {folder}; set QCORE_DATA")
    for name in arguments.plant:
        print_plant(name, folder, arguments.schemes, range(1, arguments.seeds + 1))


if __name__ == "__main__":
    main()
