"""What a method reports of its reason to stop, and the sentence that a user reads."""

from collections.abc import Sequence

from qcore.compiling.arrays import IntVector
from qcore.compiling.flags import inlined

# The places in `Search.evidence`.
KIND, AGREEING, RUNS, OTHERS = range(PLACES := 4)
# The kinds.
NONE, DESCENTS_AGREE, ADDS_UP, RUNS_AGREE, ONE_DESCENT, FLAT, LEARNT = range(7)


@inlined
def report(evidence: IntVector, kind: int, agreeing: int, runs: int, others: int) -> None:
    evidence[KIND], evidence[AGREEING] = kind, agreeing
    evidence[RUNS], evidence[OTHERS] = runs, others


def describe_evidence(evidence: Sequence[int]) -> str:
    """Empty if there is nothing to say."""
    agreeing, runs, others = (int(evidence[place]) for place in (AGREEING, RUNS, OTHERS))
    rest = f", and found {others} worse" if others else ", and found no other"
    harder = "To search harder, raise effort."
    return {
        NONE: "",
        DESCENTS_AGREE: f"{agreeing} of {runs} descents from points spread over the box ended at "
        f"this minimum{rest}. {harder}",
        ADDS_UP: "The objective is a sum over its variables, and each was searched from bound to "
        f"bound. {harder}",
        RUNS_AGREE: f"{agreeing} of {runs} independent searches ended at this minimum, and no kind "
        f"of search found a better one. {harder}",
        ONE_DESCENT: "One descent was made, so the minimum may be only a local one. " + harder,
        LEARNT: "It began from the answers of like rows, and made a short search. The batch's "
        "miss_rate bounds how often that ends worse than the full search.",
        FLAT: "All values were equal, so x is no better than any other point. Check that the "
        "objective depends on x, or give an x0 at which it does.",
    }[int(evidence[KIND])]
