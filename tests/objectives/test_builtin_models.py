import numpy as np
import pandas as pd
import pytest
from sklearn import datasets as shipped
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR
from xgboost import XGBClassifier, XGBRegressor

from bo_core.errors import InputError
from objectives import builtin
from objectives.builtin import svr

TUNED = {"rounds": 12, "eta": 0.4, "depth": 3, "lambda": 5.0, "colsample": 0.5, "subsample": 0.8}
SAME = {
    "n_estimators": 12,
    "learning_rate": 0.4,
    "max_depth": 3,
    "reg_lambda": 5.0,
    "colsample_bytree": 0.5,
    "subsample": 0.8,
    "max_bin": 64,
    "random_state": 3,
}


@pytest.fixture
def plants():
    """120 rows whose text label follows from a text feature, with gaps in a useless one."""
    rng = np.random.default_rng(0)
    soil = rng.choice(["clay", "loam", "sand"], 120)
    height = np.where(rng.random(120) < 0.1, np.nan, rng.random(120).round(4))
    fate = [{"clay": "wilts", "loam": "thrives", "sand": "dries"}[kind] for kind in soil]
    return pd.DataFrame({"soil": soil, "height": height, "fate": fate})


@pytest.mark.parametrize("data", ["breast_cancer", "wine"])
def test_xgboost_log_loss_matches_the_estimator_on_marked_rows(data, tmp_path):
    frame = getattr(shipped, f"load_{data}")(as_frame=True).frame
    marks = np.array(["Train", "train", "valid", "test"])[np.arange(len(frame)) % 4]
    frame.assign(part=marks).to_csv(tmp_path / "data.csv", index=False)
    options = {"data": "data.csv", "target": "target", "split": "part"}
    y = frame.pop("target")
    train, valid = np.isin(marks, ["Train", "train"]), marks == "valid"
    model = XGBClassifier(**SAME).fit(frame[train], y[train])
    assert builtin.load("xgboost", options, tmp_path)(TUNED, 3) == {
        "loss": pytest.approx(log_loss(y[valid], model.predict_proba(frame[valid])), rel=1e-5),
        "accuracy": model.score(frame[valid], y[valid]),
    }


def test_xgboost_rmse_matches_cross_validation(tmp_path):
    x, y = shipped.load_diabetes(return_X_y=True)
    predicted = cross_val_predict(XGBRegressor(**SAME), x, y, cv=KFold(3))
    objective = builtin.load(
        "xgboost", {"data": "diabetes", "folds": 3, "shuffle": False}, tmp_path
    )
    assert objective(TUNED, 3) == {"loss": pytest.approx(root_mean_squared_error(y, predicted))}


@pytest.mark.parametrize("entries", [0, svr.MOST_KERNEL_ENTRIES])
@pytest.mark.parametrize("params", [{}, {"C": 50.0, "epsilon": 0.5, "gamma": 0.2}])
def test_svr_matches_a_pipeline(params, entries, tmp_path, monkeypatch):
    monkeypatch.setattr(svr, "MOST_KERNEL_ENTRIES", entries)
    x, y = shipped.load_diabetes(return_X_y=True)
    model = make_pipeline(MinMaxScaler((-1, 1)), SVR(**params)).fit(x[:309], y[:309])
    expected = root_mean_squared_error(y[309:], model.predict(x[309:]))
    objective = builtin.load("svr", {"data": "diabetes", "shuffle": False}, tmp_path)
    assert objective(params, 0) == {"loss": pytest.approx(expected)}


@pytest.mark.slow
def test_svr_comes_near_the_published_error_on_abalone(data_folder):
    options = {"data": "abalone.csv", "target": "rings", "shuffle": False}
    outcomes = builtin.load("svr", options, data_folder)({"C": 100, "gamma": 1, "epsilon": 1}, 0)
    assert outcomes["loss"] == pytest.approx(1.928, abs=0.01)


def test_mlp_learns_digits_and_follows_its_settings_and_seed(tmp_path):
    objective = builtin.load("mlp", {"data": "digits"}, tmp_path)
    assert objective({}, 0)["accuracy"] > 0.95
    assert objective({"lr": 1e-3, "momentum": 0.0, "epochs": 2}, 0)["accuracy"] < 0.5
    assert objective({"epochs": 1}, 1) == objective({"epochs": 1}, 1) != objective({"epochs": 1}, 2)


@pytest.mark.slow
def test_mlp_learns_mnist_although_the_file_is_sorted(data_folder):
    objective = builtin.load("mlp", {"data": "mnist_5k.csv.gz", "target": "label"}, data_folder)
    assert objective({}, 0)["accuracy"] > 0.9


@pytest.mark.parametrize(("name", "params"), [("xgboost", {}), ("mlp", {"epochs": 40})])
def test_text_gaps_and_sorted_rows_are_learnt_from(name, params, plants, tmp_path):
    plants.sort_values("fate").to_csv(tmp_path / "p.csv", index=False, sep=";", decimal=",")
    objective = builtin.load(name, {"data": "p.csv", "target": "fate"}, tmp_path)
    assert objective(params, 0)["accuracy"] == 1


def test_whole_numbers_are_classes_unless_the_task_says_otherwise(plants, tmp_path):
    plants.assign(fate=plants.fate.factorize()[0] * 10).to_csv(tmp_path / "p.csv", index=False)
    options = {"data": "p.csv", "target": "fate"}
    assert builtin.load("xgboost", options, tmp_path)({}, 0)["accuracy"] == 1
    regressed = builtin.load("xgboost", options | {"task": "regression"}, tmp_path)({}, 0)
    assert regressed == {"loss": pytest.approx(0, abs=0.01)}


def test_the_folds_hold_the_rows_that_stored_campaigns_were_scored_on(tmp_path):
    (fold,) = builtin.data_source("xgboost", {"data": "iris"}, tmp_path).read().folds
    folds = builtin.data_source("xgboost", {"data": "iris", "folds": 4}, tmp_path).read().folds
    assert (len(fold.train), list(fold.valid[:4])) == (105, [47, 63, 101, 0])
    assert [(len(fold.valid), fold.valid[0]) for fold in folds] == [
        (38, 42),
        (38, 136),
        (37, 81),
        (37, 128),
    ]


FILE = {"data": "p.csv", "target": "fate"}


@pytest.mark.parametrize(
    ("name", "options", "parameters", "key", "words"),
    [
        ("xgboost", {}, [], "builtin", "breast_cancer"),
        ("xgboost", {"data": "breast-cancer"}, [], "data", "Did you mean 'breast_cancer'"),
        ("xgboost", {"data": "gone.csv"}, [], "data", "relative to the campaign file"),
        ("xgboost", {"data": ["p.csv"]}, [], "data", "Give one name"),
        ("xgboost", {"data": "p.csv"}, [], "data", "Add `target`"),
        ("xgboost", FILE | {"target": "fates"}, [], "target", "Did you mean 'fate'"),
        ("xgboost", FILE | {"target": "height"}, [], "target", "is empty in"),
        ("xgboost", FILE | {"split": "soil"}, [], "split", "'clay' marks no split"),
        ("xgboost", FILE | {"split": "soil", "folds": 3}, [], "folds", "already marks"),
        ("xgboost", FILE | {"folds": 1}, [], "folds", "from 2 to 100"),
        ("xgboost", FILE | {"shuffle": "no"}, [], "shuffle", "true or false"),
        ("xgboost", FILE | {"task": "regress"}, [], "task", "Did you mean 'regression'"),
        ("xgboost", FILE, ["subsampel"], "subsampel", "Did you mean 'subsample'"),
        ("xgboost", FILE, ["depth", "max_depth"], "max_depth", "the same setting"),
        ("svr", FILE, ["C"], "target", "holds text"),
        ("svr", {"data": "diabetes"}, ["c"], "c", "Did you mean 'C'"),
        ("mlp", {"data": "wine", "split": "s"}, [], "split", "is for a file"),
        ("mlp", {"data": "diabetes"}, [], "data", "has no classes"),
    ],
)
def test_check_names_the_place_and_the_mend(
    name, options, parameters, key, words, plants, tmp_path
):
    plants.to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError) as caught:
        builtin.check(name, options, tmp_path, parameters)
    assert caught.value.path[-1] == key
    assert words in caught.value.message
