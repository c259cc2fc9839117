"""Write docs/performance.md and its plots from pytest-benchmark's JSON files."""

import json
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
START = "<!-- Everything below is written by `make bench`. -->"
PACKAGES = [
    "numba",
    "numpy",
    "scipy",
    "pygmo",
    "fcmaes",
    "minionpy",
    "cma",
    "pymoo",
    "evosax",
    "jax",
    "optimistix",
    "distributed",
]
PLOTTED = ("test_batch.py", "test_fit", "test_throughput.py")


def read_groups(run):
    groups = {}
    for test in run["benchmarks"]:
        entrant = dict(test["extra_info"], seconds=test["stats"]["min"], file=test["fullname"])
        entrant["rate"] = entrant["work"] / entrant["seconds"]
        entrant["yardstick"] = entrant["notes"].pop("yardstick", False)
        groups.setdefault(test["group"], []).append(entrant)
    return {name: sorted(group, key=lambda e: -e["rate"]) for name, group in groups.items()}


def figure(value):
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:.3g}"


def table(title, group):
    best_peer = [entrant for entrant in group if entrant["peer"] and entrant["rate"]][:1]
    references = [entrant for entrant in group if entrant["yardstick"]]
    references += [entrant for entrant in best_peer if entrant not in references]
    notes = list(dict.fromkeys(key for entrant in group for key in entrant["notes"]))
    whole_jobs = all(entrant["work"] == 1 for entrant in group)
    header = ["", "Seconds" if whole_jobs else f"{group[0]['unit'].capitalize()} a second"]
    header += [f"{'Time' if whole_jobs else 'Speed'} against: {r['name']}" for r in references]
    rows = [header + [note.capitalize() for note in notes]]
    rows.append(["---"] + ["--:"] * (len(rows[0]) - 1))
    for entrant in group:
        measure = "seconds" if whole_jobs else "rate"
        cells = [entrant["name"], figure(entrant[measure])]
        cells += [figure(entrant[measure] / reference[measure]) for reference in references]
        values = [entrant["notes"].get(note, "") for note in notes]
        rows.append(cells + [f"{v:.6g}" if isinstance(v, float) else str(v) for v in values])
    return f"### {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def plot(groups, path):
    heights = [len(group) + 3 for group in groups.values()]
    canvas = Figure(figsize=(9, 0.2 * sum(heights)), layout="constrained")
    panels = canvas.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, group) in zip(panels, groups.items(), strict=True):
        shown = [entrant for entrant in reversed(group) if entrant["rate"]]
        names, rates = [e["name"].replace("`", "") for e in shown], [e["rate"] for e in shown]
        colours = ["tab:blue" if "qcore" in e["name"] else "tab:grey" for e in shown]
        axes.bar_label(
            axes.barh(names, rates, color=colours), map(figure, rates), padding=3, size=8
        )
        axes.set(xscale="log", xlim=(min(rates) / 3, max(rates) * 5))
        axes.margins(y=0.02)
        axes.set_title(title.replace("`", ""), loc="right", size=9)
        axes.tick_params(labelsize=8)
    canvas.savefig(path, dpi=90)


def everyday(groups):
    """For each job, its entrants by the first word that tells them apart."""
    words = ("learn", "qcore", "loop", "Optimistix")
    return {
        title.removeprefix("Everyday batch: ").partition(",")[0]: {
            next(word for word in words if word in entrant["name"]): entrant for entrant in group
        }
        for title, group in groups.items()
        if title.startswith("Everyday batch")
    }


def everyday_table(jobs):
    pairs = {
        "Against the loop": ("qcore", "loop"),
        "Against JAX": ("qcore", "Optimistix"),
        "`learn=True` against the default": ("learn", "qcore"),
    }
    ratios = {
        job: [of[a]["rate"] / of[b]["rate"] if b in of else np.nan for a, b in pairs.values()]
        for job, of in jobs.items()
    }
    ratios["geometric mean"] = np.exp(np.nanmean(np.log([*ratios.values()]), axis=0))
    rows = [["Job", *pairs], ["---", *["--:"] * len(pairs)]]
    rows += [[job, *(figure(r) if r == r else "" for r in row)] for job, row in ratios.items()]
    title = "### Everyday batches: how many times the right answers a second\n\n"
    return title + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def plot_everyday(jobs, path):
    labels = {
        "loop": ("a loop over SciPy or pygmo", "0.75"),
        "Optimistix": ("Optimistix (JAX)", "0.45"),
        "qcore": ("qcore", "tab:blue"),
        "learn": ("qcore, learn=True", "lightskyblue"),
    }
    canvas = Figure(figsize=(8.5, 3.2), layout="constrained")
    axes, places = canvas.subplots(), np.arange(len(jobs))
    for k, (word, (label, colour)) in enumerate(labels.items()):
        rates = [of[word]["rate"] if word in of else np.nan for of in jobs.values()]
        axes.bar(places + 0.2 * (k - 1.5), rates, 0.19, label=label, color=colour)
    axes.set(yscale="log", ylabel="right answers a second, one core")
    axes.set_xticks(places, jobs)
    axes.spines[["top", "right"]].set_visible(False)
    canvas.legend(loc="outside upper center", ncols=4, frameon=False)
    canvas.savefig(path, dpi=100)


def versions():
    for package in PACKAGES:
        try:
            yield f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            continue


def main(sources):
    run, *others = (json.loads(Path(source).read_text()) for source in sources)
    run["benchmarks"] += [test for other in others for test in other["benchmarks"]]
    machine, groups = run["machine_info"], read_groups(run)
    headline = {
        title: group
        for title, group in groups.items()
        if any(e["peer"] for e in group) and any(name in group[0]["file"] for name in PLOTTED)
    }
    plot(headline, DOCS / "performance.png")
    plot_everyday(jobs := everyday(groups), DOCS / "everyday.png")
    parts = [
        (DOCS / "performance.md").read_text(encoding="utf-8").partition(START)[0] + START + "\n",
        "## Measurements\n",
        f"{machine['cpu'].get('brand_raw', machine['machine'])}, {machine['cpu']['count']} cores; "
        f"{machine['system']}; Python {machine['python_version']}; {', '.join(versions())}.\n",
        everyday_table(jobs),
        "![qcore and its peers, on a logarithmic scale](performance.png)\n",
        *(table(title, group) for title, group in groups.items()),
    ]
    (DOCS / "performance.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
