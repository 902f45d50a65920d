"""From a table to a model and its predictions, and every piece of advice on the way."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import decagent as library
from agent.errors import InputError
from tests.decagent.starter.support import assert_agrees_with_scikit_learn, init_and_run

ROWS = 40
RNG = np.random.default_rng(0)
X = RNG.normal(size=ROWS).round(2)
Y = (2 * X + RNG.normal(size=ROWS)).round(2)
PLAIN = pd.DataFrame({"x": X, "y": Y})
SLOPE = np.polyfit(X, Y, 1)[0]
GROUPS = PLAIN.assign(g=["a", "b", "c", "b"] * 10)[["x", "g", "y"]]
UNUSABLE = {
    "patient_id": RNG.permutation(ROWS) * 7,
    "no": np.arange(ROWS) + 1001,
    "car": [f"car {row % 30}" for row in range(ROWS)],
    "seen": [f"March {row % 4 + 1}, 2024" for row in range(ROWS)],
    "when": [f"2024-03-0{row % 4 + 1}" for row in range(ROWS)],
    "visit": 45_300 + 5 * RNG.permutation(ROWS),
    "cabin": ["C1", "C2"] * 4 + [None] * 32,
    'the "note" C:\\x': [f"P{row}" for row in range(ROWS)],
}


def with_columns(**columns):
    return pd.concat([pd.DataFrame(columns), PLAIN], axis=1)


def test_unusable_columns_are_left_out_with_their_reasons(decagent, tmp_path):
    frame = with_columns(**UNUSABLE, twice=2 * Y).assign(remark=UNUSABLE["car"])
    frame.drop(columns="twice").to_csv("d.csv", index=False)
    out, config, result = init_and_run(decagent, "--data", "d.csv")
    assert set(config.problem.drop) == {*UNUSABLE, "remark"}
    assert re.search(r"target +y +guessed", out) and re.search("no +counts the rows", out)
    assert "# cabin: has no value in 32 of 40 rows" in (tmp_path / "net.toml").read_text()
    assert (result["target"], result["loss"], result["rows"]) == ("y", "least-squares", ROWS)
    assert result["coefficients"] == pytest.approx([SLOPE]) and result["inference"]["valid"]
    assert config.algorithm.name == "auto"
    assert "Target: y. Loss: least-squares. Rows used: 40" in library.load("run").summary()
    frame.to_csv("d.csv", index=False)
    assert "repeats the target" in init_and_run(decagent, "--data", "d.csv", "--target", "y")[0]


@pytest.mark.filterwarnings("ignore::decagent.FitWarning")
def test_pasting_each_piece_of_advice_leads_to_the_sound_fit(decagent, tmp_path):
    with_columns(**UNUSABLE).to_csv("d.csv", index=False)
    start = '[problem]\nobjective = "least-squares"\ndata = "d.csv"\n[network]\nagents = 2\n'
    advice = ""
    for _ in range(len(UNUSABLE) + 1):
        (tmp_path / "net.toml").write_text(f'{start}[algorithm]\nname = "auto"\n{advice}\n')
        try:
            result = library.run("net.toml", simulate=True)
            said = " ".join(result.warnings)
        except InputError as error:
            said = str(error)
        if not said:
            break
        advice = re.search(r'problem\.drop = \[.*?"\]', said)[0]
    assert (said, result.features) == ("", ("x",))
    assert result.coefficients == pytest.approx([SLOPE])


@pytest.mark.parametrize(
    ("frame", "l2", "reason"),
    [
        (with_columns(sum=X + 1), 0.01, "combinations"),
        (PLAIN.assign(y=X > 0), 1.0, "grow for ever"),
        (PLAIN.assign(y=Y > 0), 0.0, "tests are valid"),
    ],
)
def test_a_penalty_only_where_it_is_needed(decagent, frame, l2, reason):
    frame.to_csv("d.csv", index=False)
    out, config, result = init_and_run(decagent, "--data", "d.csv")
    assert (config.problem.l2, config.inference.errors) == (l2, "none" if l2 else "model")
    assert reason in out and not result["warnings"]
    assert_agrees_with_scikit_learn(frame, config, result)


@pytest.mark.parametrize(
    ("arguments", "features"),
    [
        (["--set", "problem.formula=y ~ x * g"], 5),
        (
            ["--set", "problem.features=['x']", "--set", "seed=3", "--set", "stop={max_seconds=9}"],
            1,
        ),
        (["--objective", "cox", "--target", "t", "--set", "problem.event=status"], 4),
        (["--target", "y", "--set", "problem.levels.g=['c', 'b', 'a']"], 5),
    ],
)
def test_keys_that_are_set_are_kept(decagent, arguments, features):
    frame = GROUPS.assign(t=RNG.exponential(size=ROWS), status=[1, 2, 2, 2, 2] * 8, id=range(ROWS))
    frame.loc[3, "x"] = None
    frame.to_csv("d.csv", index=False)
    _, _, result = init_and_run(decagent, "--data", "d.csv", "--agents", 2, *arguments)
    assert (result["rows"], len(result["features"])) == (ROWS - 1, features)


def test_a_typo_in_the_target_is_named_and_an_error_cell_is_a_gap(decagent):
    PLAIN.assign(y=["0.5-", *Y[1:]]).to_csv("d.csv", index=False)
    assert "The target 'y' has '0.5-' among numbers" in decagent("init", "--data", "d.csv").err
    PLAIN.assign(y=[*Y[1:], "#DIV/0!"]).to_csv("d.csv", index=False)
    assert init_and_run(decagent, "--data", "d.csv")[2]["rows"] == ROWS - 1


BODY = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))


@pytest.mark.parametrize(
    ("text", "feature"),
    [
        (f"x,y\n{BODY}\n{X.sum():.2f},{Y.sum():.2f}\n", "x"),
        ("g,x,y\n" + "".join(f"a,{line}\n" for line in BODY.split()) + "Mean,0,0\n", "x"),
        ("g,x,y\n" + "".join(f"a,{line}\n" for line in BODY.split()) + "Source: us\n", "x"),
        (f"0,1\n{BODY}", "0"),
        (f"# of rooms,y\n{BODY}", "# of rooms"),
        ('"x" "y"\n' + "".join(f'"{2 * n + 1}" {X[n]} {Y[n]}\n' for n in range(ROWS)), "x"),
    ],
    ids=["sums", "means", "note", "numbered", "hash", "row names"],
)
def test_only_the_rows_of_data_are_fitted(decagent, tmp_path, text, feature):
    (tmp_path / "d.csv").write_text(text)
    _, _, result = init_and_run(decagent, "--data", "d.csv")
    assert (result["features"], result["rows"]) == ([feature], ROWS)
    assert result["coefficients"] == pytest.approx([SLOPE])


@pytest.mark.parametrize("form", ["dta", "sav", "xport", "zip"])
def test_statisticians_files(decagent, tmp_path, form):
    if form == "zip":
        with zipfile.ZipFile("d", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("study/d.csv", GROUPS.to_csv())
            archive.writestr("__MACOSX/study/._d.csv", "\0")
    elif form == "xport":
        pytest.importorskip("pyreadstat").write_xport(GROUPS, "d")
    else:
        coded = GROUPS.assign(g=GROUPS.g.map({"a": 3, "b": 1, "c": 2}))
        write = getattr(pytest.importorskip("pyreadstat"), f"write_{form}")
        write(coded, "d", variable_value_labels={"g": {3: "a", 1: "b", 2: "c"}})
    _, config, result = init_and_run(decagent, "--data", "d")
    assert result["levels"] == {
        "g": ["a", "b", "c"] if form in ("xport", "zip") else ["b", "c", "a"]
    }
    assert_agrees_with_scikit_learn(GROUPS, config, result)
    (tmp_path / "d").write_bytes((tmp_path / "d").read_bytes()[:300])
    assert decagent("init", "--force", "--data", "d").code == 2


@pytest.mark.parametrize("arguments", [[], ["--set", "problem.formula=y ~ x + g"]])
def test_predictions_tell_unseen_levels_from_the_reference(decagent, tmp_path, arguments):
    GROUPS.to_csv("d.csv", index=False)
    _, _, result = init_and_run(decagent, "--data", "d.csv", *arguments)
    (tmp_path / "new.csv").write_text("g;note;x\na;;1,5\nb;hm;1,5\nnew;;1,5\nb;;\nNA;;1\n")
    done = decagent("predict", "run", "new.csv", "--out", "out/p.csv")
    assert "never saw ('new')" in done.err and "no usable value in 1 of 5 rows" in done.err
    slope, b, _ = result["coefficients"]
    base = result["intercept"] + 1.5 * slope
    found = pd.read_csv("out/p.csv")["prediction"].tolist()
    assert found == pytest.approx([base, base + b, base, np.nan, np.nan], nan_ok=True)
    with pytest.warns(library.UnseenLevelWarning, match="counts as the reference, 'a'"):
        library.load("run").predict(pd.DataFrame({"x": [1], "g": ["new"]}))


def test_classes_come_with_their_probabilities(decagent):
    GROUPS.to_csv("d.csv", index=False)
    init_and_run(decagent, "--data", "d.csv", "--target", "g")
    assert decagent("predict", "run", "d.csv", "--out", "p.csv").err == ""
    found, result = pd.read_csv("p.csv"), library.load("run")
    assert list(found) == ["prediction", "probability_a", "probability_b", "probability_c"]
    assert found.prediction.tolist() == result.predict(GROUPS).tolist()
    assert found.iloc[:, 1:].to_numpy() == pytest.approx(result.predict_proba(GROUPS))
    GROUPS[["g", "x"]].to_csv("less.csv", index=False)
    assert "no column 'y'" in decagent("predict", "run", "less.csv", "--out", "p.csv").err
    assert "would replace" in decagent("predict", "run", "d.csv", "--out", "d.csv").err
    assert "no result.json" in decagent("predict", ".", "d.csv", "--out", "p.csv").err
