"""The paired tests that the papers use."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

SIGNIFICANCE = 0.05
TIE = 0.005  # half a cent or 5 Wh: below it, a difference is the solver's rounding


@dataclass(frozen=True)
class Paired:
    """The first sample less the second."""

    mean: float
    wilcoxon_p: float
    t_test_p: float
    signs: tuple[int, int, int] = 0, 0, 0  # the pairs in which the first is lower, equal and higher

    @property
    def significant(self) -> bool:
        """By either test."""
        return min(self.wilcoxon_p, self.t_test_p) < SIGNIFICANCE

    def describe(self, unit: str) -> str:
        return (
            f"{self.mean:+z,.2f} {unit} (Wilcoxon p {self.wilcoxon_p:.2g}, t p {self.t_test_p:.2g})"
        )


def paired(first: ArrayLike, second: ArrayLike) -> Paired:
    from scipy import stats  # a second of every worker's start, were it imported above

    differences = np.asarray(first, np.float64) - np.asarray(second, np.float64)
    differences[np.abs(differences) < TIE] = 0.0
    lower, equal, higher = (int((np.sign(differences) == sign).sum()) for sign in (-1, 0, 1))
    if not differences.any():
        return Paired(0.0, 1.0, 1.0, (lower, equal, higher))
    wilcoxon, t_test = stats.wilcoxon(differences), stats.ttest_1samp(differences, 0.0)
    return Paired(
        float(differences.mean()),
        float(wilcoxon.pvalue),
        float(t_test.pvalue),
        (lower, equal, higher),
    )
