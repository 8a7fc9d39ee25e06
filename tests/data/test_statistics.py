from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tfpcr.data import cjs_tests, m_array, read_histories, schnabel_census, sufficient_statistics

HISTORIES = st.text("00.AB", min_size=4, max_size=4).filter(lambda ch: ch.strip("0."))


def nonzero(table):
    return {(row, column): count for column in table for row, count in table[column].items() if count}


@given(st.lists(st.tuples(HISTORIES, st.sampled_from([1, 3, -2, 10**9])), min_size=1))
def test_tables_agree_with_counting_animal_by_animal(rows):
    z, n, v, removed, census = (Counter() for _ in range(5))
    for ch, freq in rows:
        seen = [(time, state) for time, state in enumerate(ch, 1) if state in "AB"]
        z[seen[0]] += abs(freq)
        census[len(seen)] += abs(freq)
        for pair in pairwise(seen):
            n[pair] += abs(freq)
        if freq < 0 or seen[-1][0] < 4:
            (removed if freq < 0 else v)[seen[-1]] += abs(freq)
    X = pd.DataFrame(rows, columns=["ch", "freq"])
    tables = sufficient_statistics(X, states=["B", "A"])
    assert list(map(nonzero, (tables.z, tables.n, tables.v, tables.removed))) == [z, n, v, removed]
    assert schnabel_census(X).to_dict() == {j: census[j] for j in range(1, 5)}
    for (time, state), released in m_array(X, states=["A", "B"])["released"].items():
        assert released == sum(
            abs(freq) for ch, freq in rows if ch[time - 1] == state and (freq > 0 or ch[time:].strip("0."))
        )


def test_tables_refuse_unlisted_states_and_huge_sizes():
    with pytest.raises(ValueError, match="'A', 'B'"):
        sufficient_statistics(["AB"], states=["A"])
    with pytest.raises(ValueError, match="GB of memory"):
        m_array(["AB" * 5000])


def test_dipper_m_array(shared):
    table = m_array(read_histories(shared / "data" / "dipper.csv"))
    assert table["released"].tolist() == [22, 60, 78, 80, 88, 98]
    assert table["never"].tolist() == [9, 35, 42, 32, 37, 46]


def test_female_dippers_match_r2ucare(shared):
    table = cjs_tests(read_histories(shared / "data" / "dipper.csv"), groups="sex")
    totals = table[(table.sex == "Female") & (table.component == "total")]
    assert totals.test.tolist() == ["3.SR", "3.SM", "2.CT", "2.CL", "overall"]
    assert totals.df.tolist() == [5, 3, 4, 0, 12]
    # The published values are sums of components rounded to three decimals.
    assert totals.statistic.tolist() == pytest.approx([4.985, 2.041, 3.250, 0, 10.276], abs=1e-3)
    assert table.df.iloc[-1] == table.df[table.method != "sum"].sum()


def simulate(rng, n=4000, transients=0.0, after_capture=0.4):
    first, resident = rng.integers(6, size=n), rng.random(n) >= transients
    codes, alive = np.zeros((n, 7), int), np.zeros(n, bool)
    for time in range(7):
        alive &= resident & (rng.random(n) < 0.85)
        p = np.where(codes[:, time - 1] == 1, after_capture, 0.4)
        codes[:, time] = (first == time) | (alive & (rng.random(n) < p))
        alive |= first == time
    return codes


def test_components_agree_with_tables_counted_directly():
    codes = simulate(np.random.default_rng(0))
    old, now, later = codes[:, :2].any(axis=1), codes[:, 2] == 1, codes[:, 3:].any(axis=1)
    wait = codes[:, 3:].argmax(axis=1)
    alive = (old | now) & later
    tables = {
        "3.SR": pd.crosstab(old[now], later[now]),
        "3.SM": pd.crosstab(old[now & later], wait[now & later]),
        "2.CT": pd.crosstab(now[alive], wait[alive] > 0),
        "2.CL": pd.crosstab(now[alive & (wait > 0)], wait[alive & (wait > 0)]),
    }
    result = cjs_tests(codes).set_index(["component", "test"]).sort_index().loc["3"]
    for test, table in tables.items():
        expected = stats.chi2_contingency(table, correction=False)
        found = result.loc[test, ["statistic", "df", "p_value"]].tolist()
        assert found == pytest.approx([expected.statistic, expected.dof, expected.pvalue])


def test_signs_point_to_transience_and_trap_happiness():
    rng = np.random.default_rng(1)

    def z(test, **model):
        return cjs_tests(simulate(rng, **model)).set_index(["test", "component"]).z[test, "total"]

    assert z("3.SR", transients=0.4) > 5
    assert z("2.CT", after_capture=0.7) < -5


def test_unsampled_occasions_are_skipped():
    codes = simulate(np.random.default_rng(2), n=300)
    gapped = np.insert(codes.astype(str), 3, ".", axis=1)
    assert cjs_tests(gapped).statistic.tolist() == cjs_tests(codes).statistic.tolist()
