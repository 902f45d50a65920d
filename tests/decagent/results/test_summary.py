"""The summary says what a reader needs in order to understand the coefficients."""

import pytest

import decagent
from decagent.results.summary import summarize
from tests.agent.objectives.studies import study


def summary_of(rows, **options):
    result = decagent.run(rows, agents=3, algorithm="auto", simulate=True, **options)
    return summarize(result.json)


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({"target": "age", "errors": "model"}, "levels: gender = 1_female, rx = 0_placebo\n"),
        ({"formula": "age ~ gender * rx"}, "levels: gender = 1_female, rx = 0_placebo\n"),
        ({"formula": "age ~ C(gender, contr.treatment('2_male'))"}, "level: gender = 2_male\n"),
        ({"formula": "age ~ 0 + gender + rx"}, "level: rx = 0_placebo\n"),
    ],
)
def test_it_names_the_reference_levels(options, line):
    assert f"Reference {line}" in summary_of(study("indo")[["age", "gender", "rx"]], **options)


def test_it_names_no_reference_where_every_level_has_a_coefficient():
    assert "Reference" not in summary_of(study("indo")[["age", "rx"]], target="age", l2=1.0)


def test_it_says_that_cox_regression_is_stratified_by_agent():
    rows = study("cancer")[["time", "status", "age"]]
    summary = summary_of(rows, target="time", event="status", objective="cox")
    assert "Each agent is a stratum" in summary
