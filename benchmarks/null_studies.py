"""The false positives of the linear model, and the power that HC2 costs."""

import numpy as np
import pandas as pd
from common import print_table

from dipy_spanreg.stats.design import Design
from dipy_spanreg.stats.formula import parse_formula
from dipy_spanreg.stats.hypothesis import Hypothesis
from dipy_spanreg.stats.linear import estimate

STUDIES, REGIONS, GAPS = 500, 48, 0.1
CASES = {  # the sizes of the groups, the last one's SD over the others', and the test
    "30 + 10, twice the SD": ((30, 10), 2, "group"),
    "30 + 4, twice the SD": ((30, 4), 2, "group"),
    "6 + 6": ((6, 6), 1, "group"),
    "a slope in 10 + 10, twice the SD": ((10, 10), 2, "age"),
    "10 + 10 + 10": ((10, 10, 10), 1, "group"),
    "6 + 6 + 6": ((6, 6, 6), 1, "group"),
    "20 + 10 + 6, twice the SD": ((20, 10, 6), 2, "group"),
}


def percent_significant(
    sizes: tuple[int, ...], sd: float, test: str, effect: float
) -> np.ndarray:
    """Return the tests with p < 0.05, by HC2 and with one variance.

    The `effect` is in standard errors. Every study has age as a covariate, and gaps.
    """
    rng, found = np.random.default_rng(0), []
    group = np.repeat(list("abc")[: len(sizes)], sizes)
    is_last = group == group[-1]
    for _ in range(STUDIES):
        people = pd.DataFrame({"group": group, "age": rng.uniform(20, 70, group.size)})
        design = Design(parse_formula("group + age"), people)
        tested = Hypothesis(design, [test])
        x = people["age"].to_numpy() if test == "age" else is_last
        mean = effect * x / np.linalg.norm(x - x.mean())
        values = rng.normal(mean, np.where(is_last, sd, 1), (REGIONS, group.size)).T
        values[rng.random(values.shape) < GAPS] = np.nan
        arguments = design.matrix, tested.contrasts, values, tested.required
        found.append([estimate(*arguments, equal).p for equal in (False, True)])
    p = np.array(found)
    return 100 * (p < 0.05).sum(axis=(0, 2)) / np.isfinite(p).sum(axis=(0, 2))


def main() -> None:
    """Print the figures of doc/groups.md."""
    rows = []
    for name, (sizes, sd, test) in CASES.items():
        null = percent_significant(sizes, sd, test, 0)
        power = percent_significant(sizes, 1, test, 3.2)
        rows.append([name, *(f"{x:.1f}" for x in (*null, *power))])
    header = ["people", "null", "null, one variance", "power", "power, one variance"]
    print_table("Tests with p < 0.05, in %. Power is at equal variances.", header, rows)


if __name__ == "__main__":
    main()
