import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

from pyscore.fit.binning.chi_square import merge_by_chi_square
from pyscore.fit.binning.counts import Counts, even_edges, round_cut
from pyscore.fit.binning.optimal import best_partition
from pyscore.fit.tally import Tally

cells = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 25)).filter(any), min_size=1, max_size=8)


def as_counts(pairs):
    goods, bads = np.array(pairs, float).T
    return Counts(goods + bads, bads)


def merged(pairs, starts):
    return [np.sum(pairs[start:stop], axis=0) for start, stop in pairwise([0, *starts, len(pairs)])]


def information_value(bins, all_goods, all_bads):
    total = 0
    for goods, bads in bins:
        padding = 0.5 if min(goods, bads) == 0 else 0
        good_share, bad_share = (goods + padding) / all_goods, (bads + padding) / all_bads
        total += (good_share - bad_share) * math.log(good_share / bad_share)
    return total


def is_allowed(bins, least, max_bins, trend):
    rates = [bads / (goods + bads) for goods, bads in bins]
    moves = "".join("+" if after > before else "-" if after < before else "=" for before, after in pairwise(rates))
    shapes = {
        "ascending": "-" not in moves,
        "descending": "+" not in moves,
        "peak": "-+" not in moves,
        "valley": "+-" not in moves,
    }
    large_enough = len(bins) == 1 or min(map(sum, bins)) >= least
    return large_enough and len(bins) <= max_bins and "=" not in moves and shapes.get(trend, True)


@pytest.mark.parametrize("trend", ["ascending", "descending", "peak", "valley", "none"])
@given(cells, st.integers(0, 50), st.integers(2, 6))
def test_the_search_finds_what_trying_every_partition_finds(trend, pairs, least, max_bins):
    totals = np.sum(pairs, axis=0) + 5
    everything = (
        merged(pairs, list(starts)) for size in range(len(pairs)) for starts in combinations(range(1, len(pairs)), size)
    )
    best = max(information_value(bins, *totals) for bins in everything if is_allowed(bins, least, max_bins, trend))
    found = merged(pairs, best_partition(as_counts(pairs), *totals, least, max_bins, trend).starts)
    assert is_allowed(found, least, max_bins, trend)
    assert information_value(found, *totals) == pytest.approx(best, abs=1e-10)


@pytest.mark.parametrize(
    ("bads", "trend"),
    [
        ([50, 100, 200, 300], "ascending"),
        ([300, 100, 50, 52], "descending"),
        ([300, 100, 90, 250], "valley"),
        ([50, 300, 280, 90], "peak"),
    ],
)
def test_auto_turns_only_on_real_evidence(bads, trend):
    pairs = [(1000 - each, each) for each in bads]
    assert best_partition(as_counts(pairs), 4000 - sum(bads), sum(bads), 0, 8, "auto").trend == trend


@given(cells, st.integers(0, 30), st.integers(2, 6))
def test_chi_square_leaves_only_significant_and_large_enough_neighbours(pairs, least, max_bins):
    bins = merged(pairs, merge_by_chi_square(as_counts(pairs), least, max_bins, 0.05))
    assert len(bins) <= max_bins
    for pair in pairwise(bins):
        assert min(map(sum, pair)) >= least
        assert chi2_contingency(pair, correction=False).pvalue <= 0.05


def test_chi_square_keeps_a_real_step():
    assert merge_by_chi_square(as_counts([(90, 10), (89, 11), (60, 40), (61, 39)]), 0, 8, 0.05) == [2]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2, unique=True))
def test_a_round_cut_parts_its_neighbours(pair):
    below, above = sorted(pair)
    assert below < round_cut(below, above) <= above


@pytest.mark.parametrize(("below", "above", "cut"), [(0, 1, 1), (24.61, 25.3, 25), (-3, 2, 0), (1993, 2150, 2000)])
def test_cuts_are_round(below, above, cut):
    assert round_cut(below, above) == cut


@given(st.lists(st.tuples(st.integers(-30, 30), st.integers(1, 9)), min_size=1, max_size=60), st.integers(2, 12))
def test_weights_cut_as_repeated_rows_do(rows, parts):
    values, weights = np.array(rows, float).T
    repeated = np.repeat(values, weights.astype(int))
    weighted, plain = Tally(values, weights), Tally(repeated, np.ones(len(repeated)))
    assert list(even_edges(weighted, parts, 0.3)) == list(even_edges(plain, parts, 0.3))
    shares = [0.125, 0.5, 0.75]
    assert list(weighted.quantiles(shares)) == list(np.quantile(repeated, shares, method="inverted_cdf"))


def test_a_common_value_gets_a_cell_of_its_own():
    values = np.concatenate([np.zeros(500), np.linspace(-9, 9, 500)])
    sample = Tally(values, np.ones(1000))
    assert 500 in sample.between(even_edges(sample, 10, 0.3))[0]
