"""How many of a closing's loans may default within a year, if their PDs are right."""

from bisect import bisect_left

import numpy as np
from scipy.special import betainc

from pyscore.model.base import Floats
from pyscore.model.kinds.cycle import shifted_pd

# The chance of a count under the range, and that of one over it.
TAIL = 0.005
# In a large book the count follows the factor closely, so the factor needs fine steps.
_FACTORS = np.linspace(-6, 6, 2401)


def default_range(pds: Floats, loans: Floats, rho: float) -> tuple[int, int]:
    """Return the fewest and the most defaults in the central 99% of their distribution.

    `pds` and `loans` have shape (groups,). Given the factor z, defaults are independent with the chances p(z) of
    `shifted_pd`. Their count is taken as binomial with the same mean m = sum p(z) and variance m - s, s = sum p(z)^2,
    which has m^2 / s trials and the chance s / m. That is exact for equal PDs. It is then mixed over a normal z.
    """
    if not (loans @ pds) > 0:
        return 0, 0
    factors = _FACTORS if rho else np.zeros(1)
    weights = np.exp(-(factors**2) / 2)
    chances = np.clip(shifted_pd(pds, rho, factors[:, None]), 1e-100, 1)
    mean = chances @ loans
    chance = chances**2 @ loans / mean
    trials = mean / chance

    def chance_of_at_most(count: int) -> float:
        given_the_factor = np.where(count < trials, betainc(np.maximum(trials - count, 1e-9), count + 1, 1 - chance), 1)
        return float(np.average(given_the_factor, weights=weights))

    counts = range(int(loans.sum()))
    return bisect_left(counts, TAIL, key=chance_of_at_most), bisect_left(counts, 1 - TAIL, key=chance_of_at_most)
