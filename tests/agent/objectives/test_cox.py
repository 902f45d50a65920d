"""Columns of which Cox regression, stratified by agent, cannot see all."""

import numpy as np
import pytest

import decagent
from tests.agent.objectives.studies import study


def fit(rows, terms, **options):
    sites = [own for _, own in rows.groupby("site")]
    options |= {"objective": "cox", "event": "status", "algorithm": "auto", "errors": "model"}
    return decagent.run(sites, formula=f"time ~ {terms}", simulate=True, max_seconds=20, **options)


@pytest.fixture
def rows():
    rows = study("cancer").assign(site=lambda rows: rows["site"] % 3)
    return rows.assign(beds=np.array([412.3, 95.7, 1210.9])[rows["site"]])


@pytest.mark.parametrize(
    ("column", "options"),
    [("beds", {}), ("beds", {"privacy": "sums"}), ("site", {}), ("sex", {"strata": "sex"})],
)
def test_a_column_that_is_constant_within_strata_is_named_and_changes_nothing(
    rows, column, options
):
    with pytest.warns(decagent.FitWarning, match=f"each stratum.*'{column}' has the same value"):
        result = fit(rows, f"age + ecog + {column}", **options)
    without = fit(rows, "age + ecog", **options)
    assert result.converged and result.coefficients[2] == 0
    np.testing.assert_allclose(result.table()[:2], without.table(), 1e-6)


def test_columns_that_differ_by_a_constant_at_each_site_are_named(rows):
    with pytest.warns(decagent.FitWarning) as caught:
        fit(rows.assign(later=rows["age"] + rows["site"]), "age + later + ecog")
    assert "dependence among the columns 'age' and 'later'" in str(caught[0].message)


def test_rows_without_any_event_are_refused(rows):
    with pytest.raises(decagent.InputError, match="No row has an event"):
        fit(rows.assign(status=0), "age")
