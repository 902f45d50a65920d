"""Tables that are easy to misread, each with the fit that its author meant."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import decagent as library
from tests.decagent.starter.support import init_and_run
from tests.decagent.starter.test_first_try import GROUPS, PLAIN, ROWS, SLOPE, X, Y

QUICK = {"algorithm": "auto", "agents": 2, "simulate": True}
GRAMS = np.random.default_rng(1).integers(1000, 3000, ROWS)
DOTTED = [f"{grams:,}".replace(",", ".") for grams in GRAMS]


def predicted(decagent, data):
    done = decagent("predict", "run", data, "--out", "p.csv")
    assert done.code == 0, done.err
    return pd.read_csv("p.csv")["prediction"].to_numpy(), done.out + done.err


@pytest.mark.parametrize(
    "keys", [{"problem.features": ["x2", "x0", "x1"]}, {"problem.categorical": ["x0"]}]
)
def test_the_array_that_was_fitted_is_predicted_by_its_own_columns(keys):
    rows = np.column_stack([1 + np.arange(ROWS) % 2, X, X**2])
    result = library.run(rows, Y, errors="model", config=keys, **QUICK)
    design = np.column_stack([rows, np.ones(ROWS)])
    assert result.predict(rows) == pytest.approx(design @ np.linalg.lstsq(design, Y, None)[0])


def test_columns_are_taken_by_position_only_where_that_can_be_meant():
    result = library.run(GROUPS, l2=1.0, **QUICK)
    encoded = pd.get_dummies(GROUPS[["x", "g"]]).to_numpy(float)
    assert result.predict(encoded) == pytest.approx(result.predict(GROUPS))
    with pytest.raises(library.InputError, match="no column 'x'"):
        result.predict(2 * encoded)
    unnamed = library.run(np.column_stack([X, X**2]), Y, **QUICK)
    assert unnamed.predict(PLAIN) == pytest.approx(unnamed.predict(PLAIN.to_numpy()))
    with pytest.raises(library.InputError, match="no column 'x1'"):
        unnamed.predict(PLAIN.rename(columns={"x": "x0"}))


@pytest.mark.parametrize(("key", "sep"), [("problem.decimal=,", ","), ("problem.delimiter=~", "~")])
def test_a_file_to_predict_is_read_by_the_keys_of_the_run(decagent, key, sep):
    frame = pd.DataFrame({"grams": DOTTED if sep == "," else GRAMS, "y": GRAMS // 7})
    frame.to_csv("d.csv", index=False, sep=sep)
    init_and_run(decagent, "--data", "d.csv", "--set", key)
    assert predicted(decagent, "d.csv")[0] == pytest.approx(GRAMS / 7, abs=1)
    Path("plain.csv").write_text("grams,other\n1400.5,1\n")
    assert predicted(decagent, "plain.csv")[0] == pytest.approx([200], abs=1)


def test_a_column_that_has_lost_its_percent_signs_is_pointed_out(decagent):
    PLAIN.assign(x=[f"{x}%" for x in X]).to_csv("d.csv", index=False)
    init_and_run(decagent, "--data", "d.csv")
    assert "percent" not in predicted(decagent, "d.csv")[1]
    PLAIN.to_csv("bare.csv", index=False)
    assert "had percent signs in the fit" in predicted(decagent, "bare.csv")[1]


def test_choosing_a_reference_level_does_not_make_a_gap_a_level(decagent):
    GROUPS.assign(g=["a", "b", "c", "NA"] * 10).to_csv("d.csv", index=False)
    formula = "problem.formula=y ~ x + C(g, contr.treatment('b'))"
    result = init_and_run(decagent, "--data", "d.csv", "--set", formula)[2]
    assert (result["rows"], list(result["levels"]["g"])) == (30, ["a", "b", "c"])


def test_a_column_that_is_kept_despite_a_slip_keeps_its_gaps(decagent):
    GROUPS.assign(g=["a", "b", "A", "NA"] * 10).to_csv("d.csv", index=False)
    result = init_and_run(decagent, "--data", "d.csv")[2]
    assert (result["rows"], list(result["levels"]["g"])) == (30, ["A", "a", "b"])


@pytest.mark.parametrize("strata", [None, "sex"])
def test_cox_keeps_the_sites_on_one_agent_apart(strata):
    rng, centre = np.random.default_rng(1), np.repeat(range(6), 40)
    x, sex = rng.normal(size=240) + centre, np.arange(240) % 2
    times = rng.exponential(np.exp(centre - x / 2))
    frame = pd.DataFrame({"centre": centre, "x": x, "sex": sex, "died": 1, "time": times})
    keys = {"problem.partition": "centre", "problem.features": ["x"]}
    ours = library.run(frame, objective="cox", event="died", strata=strata, config=keys, **QUICK)
    groups = 2 * centre + sex * bool(strata)
    theirs = smf.phreg("time ~ x", frame, strata=groups, ties="efron").fit()
    assert ours.coefficients == pytest.approx(theirs.params, rel=1e-6)


@pytest.mark.parametrize(
    "last", [("sum", "mean"), ("mean", "sum"), ("mean", "Total"), ("Mean", "Total"), ("Mean",)]
)
def test_rows_of_sums_and_means_below_a_table_are_not_fitted(decagent, last):
    frame = PLAIN.assign(x=X + 5, y=Y + 9, note="")
    for name in last:
        found = frame[["x", "y"]][:ROWS].agg("mean" if name.lower() == "mean" else "sum")
        frame.loc[len(frame)] = [*found.round(2), name * name.istitle()]
    frame.to_csv("d.csv", index=False)
    result = init_and_run(decagent, "--data", "d.csv", "--target", "y")[2]
    assert (result["rows"], result["coefficients"]) == (ROWS, pytest.approx([SLOPE]))


def test_a_total_above_the_other_rows_is_pointed_out(decagent):
    GROUPS.assign(g=["Total", *GROUPS.g[1:]]).to_csv("d.csv", index=False)
    assert "row 1 (line 2) says 'Total'" in init_and_run(decagent, "--data", "d.csv")[0]


@pytest.mark.parametrize("target", [(), ("--target", "y")])
def test_a_row_of_units_is_left_out(decagent, target):
    Path("d.csv").write_text(PLAIN.to_csv(index=False).replace("\n", "\nmm,kg\n", 1))
    result = init_and_run(decagent, "--data", "d.csv", *target)[2]
    assert (result["target"], result["coefficients"]) == ("y", pytest.approx([SLOPE]))
    assert "taken as units" in result["warnings"][0]


@pytest.mark.parametrize("sep", [",", "\t"])
def test_a_site_whose_numbers_hide_their_decimal_mark_gets_that_of_the_others(decagent, sep):
    target = [f"{grams / 8}".replace(".", ",") for grams in GRAMS[:20]] + [*GRAMS[20:] // 8]
    frame = pd.DataFrame({"grams": DOTTED, "y": target})
    for site in (0, 1):
        frame[20 * site : 20 * site + 20].to_csv(f"s{site}.csv", index=False, sep=sep)
    result = init_and_run(decagent, "--data", "s{id}.csv")[2]
    assert result["coefficients"] == pytest.approx([1 / 8], rel=0.01)
    if sep == ",":
        Path("net.toml").write_text(Path("net.toml").read_text().replace('decimal = ","', ""))
        with pytest.warns(library.FitWarning, match="has decimal commas"):
            library.run("net.toml", simulate=True)


def test_a_column_that_is_empty_at_one_site_is_left_out(decagent):
    frame = PLAIN.assign(z=np.where(np.arange(ROWS) < 30, X**2, np.nan))
    frame[:30].to_csv("s0.csv", index=False)
    frame[30:].to_csv("s1.csv", index=False)
    _, config, result = init_and_run(decagent, "--data", "s{id}.csv", "--target", "y")
    assert (config.problem.drop, result["rows"]) == (("z",), ROWS)


def test_value_labels_keep_the_order_of_their_codes(decagent):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"x": X, "status": (Y > X).astype(int), "time": np.exp(Y / 9)})
    labels = {"status": {0: "control", 1: "case"}}
    pyreadstat.write_dta(frame[["x", "status"]], "d.dta", variable_value_labels=labels)
    result = init_and_run(decagent, "--data", "d.dta")[2]
    theirs = smf.logit("status ~ x", frame).fit(disp=False)
    assert result["coefficients"] == pytest.approx([theirs.params["x"]], rel=1e-6)
    pyreadstat.write_dta(frame, "d.dta", variable_value_labels={"status": {0: "living", 1: "dead"}})
    cox = ("--objective", "cox", "--set", "problem.event=status", "--agents", "1")
    result = init_and_run(decagent, "--data", "d.dta", *cox)[2]
    theirs = smf.phreg("time ~ x", frame, status=frame.status, ties="efron").fit()
    assert result["coefficients"] == pytest.approx(theirs.params, rel=1e-6)


def test_a_workbook_goes_with_a_file_that_has_decimal_commas(decagent):
    PLAIN[:20].to_csv("s0", index=False, sep=";", decimal=",")
    with Path("s1").open("wb") as workbook:
        PLAIN[20:].to_excel(workbook, index=False)
    assert init_and_run(decagent, "--data", "s{id}")[2]["coefficients"] == pytest.approx([SLOPE])
