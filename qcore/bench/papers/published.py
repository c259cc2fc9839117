"""What each paper reports, and at which settings. A paper goes by its method's name."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from qcore.spelling import nearest_name

Statistic = Literal["mean", "best", "successes", "generations", "profit"]


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A method in a table. Without `method`, the paper describes it too little to run."""

    label: str
    method: str | None
    options: Mapping[str, Any]
    published: Mapping[Statistic, tuple[float | None, ...]]  # a figure for each problem
    generations: tuple[int, ...] | None = None  # if not the paper's
    judged_when_moved: bool = False


class Paper(NamedTuple):
    citation: str
    runs: int
    generations: tuple[int, ...]  # for each problem
    entrants: tuple[Entrant, ...]
    notes: tuple[str, ...]
    columns: tuple[str, ...] = ()  # that its table has beside the figure that is judged


def _means(label: str, method: str | None, *means: float | None, **options: Any) -> Entrant:
    return Entrant(label, method, options, {"mean": means})


def _iqga(intervals: int, *optima: float | None) -> tuple[Entrant, Entrant]:
    label, options = f"iqga, L = {intervals}", {"intervals": intervals}
    return (
        Entrant(label, "iqga", options, {"best": optima}, judged_when_moved=True),
        Entrant(f"{label}: diagonal", "iqga", options | {"diagonal": True}, {"best": optima}),
    )


_NEVER = 10**9

_IRCQEA = Paper(
    "Gao and Zhang (2011), table 1",
    runs=30,
    generations=(500,) * 4,
    entrants=(
        _means("ircqea", "ircqea", 1.9e-4, 3.6e-5, 2.2e-7, 1.5e-11),
        _means("rcqea", "rcqea", 7.8e-4, 3.3e-3, 4.2e-2, 1.6),
        _means("qea", "qea", 4.2e-3, 8.9e-3, 16, 94, local_period=100, global_period=_NEVER),
    ),
    notes=(
        "Schaffer's first ring is at 9.7e-3 and the paper's worst run is 9.8e-4, so its figures "
        "are probably ten times too small.",
        "At equal generations, ircqea and rcqea spend 8 evaluations a variable for each of qea's.",
        "The paper heads its last column 'variance', but the figures are the size of deviations; "
        "qea's on Schaffer and Rosenbrock exceed its worst run, so they cannot be right.",
    ),
    columns=("best", "worst", "deviation"),
)

_CPSO = Paper(
    "Lv, Chen and Yu (2008), table 1",
    runs=50,
    generations=(2000,) * 6,
    entrants=(
        _means("cpso", "cpso", 4.974e-14, 3.0303, 0.0963, 3.404, 0.2116, 43.9263),
        _means("cpso, p = 1", "cpso", *[None] * 6, p=1.0),
        _means("qpso", "qpso", *[None] * 6),
        _means("AQPSO", None, 0.6375, 5.1582, 1.2494, 12.9691, 7.7556, 38.5762),
        _means("AEPSO", None, 2.1537, 12.4751, 5.4419, 16.1847, 36.4609, 146.656),
        _means("RCQGA", None, 3.1362, 12.1685, 8.1637, 30.5632, 71.1477, 193.6183),
    ),
    notes=(
        "With p under 1, genes are mirrored about the centre of the box, which is harmless only "
        "when the optimum is there. Set p to 1.",
    ),
    columns=("best", "deviation", "seconds"),
)

_ARQEA = Paper(
    "Zhang, Qian, Peng and Wang (2016), table 2",
    runs=30,
    generations=(500,) * 3 + (3000,) * 5,
    entrants=(
        _means(
            "arqea",
            "arqea",
            6.0451e-15,
            4.5264e-13,
            4.8491e-13,
            1.2728e-4,
            3.2573e-16,
            2.0576e-2,
            7.2357e-12,
            5.3442e-10,
        ),
        _means(
            "dcqga",
            "dcqga",
            4.3543e-6,
            1.2654e-6,
            5.2189e-2,
            70.424,
            1.8576e-5,
            2.3371,
            3.4765e-3,
            4.2347e-4,
        ),
        _means(
            "ga", "ga", 6.3684e-3, 9.1982e-2, 3.7907e-4, 20.751, 1.4547e-5, 0.23544, 3.74e-2, 1.4242
        ),
        _means(
            "qea",
            "qea",
            4.5658e-4,
            5.2164e-3,
            3.2418e-2,
            165.42,
            1.3872e-2,
            3.3742,
            0.47685,
            0.26832,
            population=50,
            bits=12,
        ),
    ),
    notes=(
        "The paper does not give its number of runs.",
        "Its arqea row on Ackley cannot be right: with that worst run, the mean of 30 is at least "
        "7.2e-11. Nor can its dcqga row on Griewank, whose best is above its mean.",
    ),
    columns=("best", "worst", "seconds"),
)

_RNAGA = Paper(
    "Wang and Wang (2012), tables 1 to 3",
    runs=50,
    generations=(1000,) * 4,
    entrants=(
        Entrant(
            "rnaga",
            "rnaga",
            {"mutation_length": None},
            {
                "best": (13.5908, 7049.35, 24.312, -1.1039),
                "successes": (100, 100, 100, None),
                "generations": (295, 282, 358, None),
            },
        ),
        Entrant(
            "niche_ga",
            "niche_ga",
            {},
            {
                "best": (13.59085, 7060.221, 24.3725, -0.8011),
                "successes": (58, 46, 82, None),
                "generations": (1000, 4000, None, None),
            },
            generations=(1000, 4000, 1000, 1000),
        ),
        Entrant(
            "HGA",
            None,
            {},
            {
                "best": (13.5908, 7049.248, 24.3062, -1.1314),
                "successes": (100, 100, 100, None),
                "generations": (80, 532, 650, None),
            },
        ),
    ),
    notes=(
        "A success is a feasible point within 1 % of the optimum; generations are the mean that "
        "the successful runs took to get there.",
        "The generations published for the niche GA look like its budgets, and are ours for it.",
        "A moved problem keeps its own box as further constraints, so it is harder.",
    ),
)

_IQGA = Paper(
    "Gao and Gu (2012), table 2",
    runs=30,
    generations=(1000,) * 4,
    entrants=(
        *_iqga(2, 1.93e-4, 1.48e-4, 1.58e-4, 2.21e-4),
        *_iqga(3, 3.7e-5, 5.7e-5, 6.3e-5, 1.9e-4),
        *_iqga(5, None, None, None, 5.3e-5),
        Entrant("QGA", None, {}, {"best": (89.3, 33.58, 25.3, 56.87)}),
        Entrant("RCQGA", None, {}, {"best": (3.8e-5, 2.5e-5, 6.2e-5, 8.7e-5)}),
    ),
    notes=(
        "The centre is the first point for an odd L, and the end of a subinterval for an even one, "
        "so the verdicts are on the moved runs.",
        "On the diagonal, one angle serves all the variables, as in the paper's eq. 8. That finds "
        "an optimum only if its coordinates are equal, so those verdicts are on the printed runs.",
        "The paper's figure is an 'optimum value', taken here as the best run. Iterations are the "
        "mean that the successful runs took to come within 0.001 of the optimum.",
        "With the constant 418.9829, Schwefel 30 cannot go below 3.8e-4: its published figures "
        "are impossible.",
        "The paper does not give its number of runs.",
    ),
    columns=("iterations", "seconds"),
)

_QEA = Paper(
    "Han and Kim (2002), knapsacks",
    runs=30,
    generations=(1000,) * 3,
    entrants=(Entrant("qea", "qea", {"epsilon": 0.0}, {"profit": (609.5, 1518.7, 3008.0)}),),
    notes=(),
)

PAPERS = {
    "ircqea": _IRCQEA,
    "cpso": _CPSO,
    "arqea": _ARQEA,
    "rnaga": _RNAGA,
    "iqga": _IQGA,
    "qea": _QEA,
}


def find_paper(name: str) -> Paper:
    if name not in PAPERS:
        raise ValueError(f"There is no paper {name!r}. {nearest_name(name, PAPERS)}")
    return PAPERS[name]
