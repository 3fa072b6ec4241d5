"""The correction by priority, (16) to (19)."""

from dataclasses import dataclass

import numpy as np

from mgenvs.compiled import Floats


@dataclass(frozen=True)
class Totals:
    """An island's exports, shaped [step], and its imports, shaped [priority, step]."""

    out_kw: Floats
    in_kw: Floats

    @property
    def imbalance_kw(self) -> Floats:
        return np.asarray(self.out_kw - self.in_kw.sum(axis=0))


def portions(totals: Totals) -> tuple[Floats, Floats]:
    """m and n: the shares of the exports and of each class's imports that can be met.

    The linear program is a fractional knapsack in each step, so serving the classes in order
    solves it, for any weights that fall with the priority.
    """
    served_kw = np.minimum(totals.in_kw.cumsum(axis=0), totals.out_kw)
    by_class_kw = served_kw.copy()
    by_class_kw[1:] -= served_kw[:-1]
    return _share(served_kw[-1], totals.out_kw), _share(by_class_kw, totals.in_kw)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, np.ones(part.shape), where=whole > 0))
