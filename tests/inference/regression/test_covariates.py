import numpy as np
import pandas as pd
import polars as pl
import pytest

import cencore as cc
from tests.inference.regression.cases import values

TIMES = [3.0, 5.0, 4.0, 9.0, 14.0, 8.0, 30.0, 21.0, 12.0]
HEAT = [1.0, 4.0, 2.0, 3.0, 1.5, 5.0, 0.0, 2.5, 7.0]
LOT = list("bbbaaaccc")
COLUMNS = {"heat": HEAT, "lot": LOT}
BY_HAND = np.array([HEAT, np.array(LOT) == "b", np.array(LOT) == "c"]).T


def regress(*covariates):
    return cc.regress(cc.Weibull, TIMES, *covariates)


@pytest.mark.parametrize(
    "given",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS, index=range(9, 0, -1)),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).astype({"lot": "category"}),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS, schema_overrides={"lot": pl.Categorical}),
        np.rec.fromarrays([HEAT, LOT], names=["heat", "lot"]),
        cc.Table(COLUMNS),
    ],
)
def test_every_container_gives_the_fit_of_columns_coded_by_hand(given):
    fit = regress(given)
    labels = ["intercept", "heat", "lot[b]", "lot[c]"]
    assert list(fit.params) == [*(f"location.{label}" for label in labels), "log_scale.intercept"]
    np.testing.assert_allclose(values(fit.params), values(regress(BY_HAND).params), rtol=1e-9)
    np.testing.assert_allclose(fit.distribution_at(given).scale, fit.distribution.scale)


@pytest.mark.parametrize(
    "column", [pd.Series(pd.Categorical(LOT, list("zcab"))), pl.Series(LOT, dtype=pl.Enum(list("zcab")))]
)
def test_declared_order_sets_the_first_level_that_occurs(column):
    assert list(regress({"lot": column}).params)[1:3] == ["location.lot[a]", "location.lot[b]"]


def test_names_of_other_columns():
    assert "location.x2" in regress(BY_HAND).params
    assert "location.heat" in regress(pd.Series(HEAT, name="heat")).params
    assert "log_scale.hot" in regress(None, {"hot": np.array(HEAT) > 2}).params
    assert "location.volts[30]" in regress({"volts": pd.Categorical([20, 30, 40] * 3)}).params


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"heat": [*HEAT[:8], np.nan]}, "'heat' is NaN in row 8"),
        ({"heat": [None, *HEAT[1:]]}, "'heat' is missing in row 0"),
        ({"heat": [*HEAT[:8], np.inf]}, "'heat' is infinite in row 8"),
        ({"heat": np.ma.masked_equal(HEAT, 4)}, "'heat' is missing in row 1"),
        ({"lot": [*LOT[:8], np.nan]}, "'lot' is missing in row 8"),
        (pd.DataFrame({"lot": pd.Categorical([*LOT[:8], None])}), "'lot' is missing in row 8"),
        (pd.DataFrame({"heat": pd.array([*HEAT[:8], None])}), "'heat' is .* in row 8"),
        (pl.DataFrame({"lot": [*LOT[:8], None]}), "'lot' is missing in row 8"),
        ({"heat": [*HEAT[:8], "n/a"]}, r"'heat' mixes text \(row 8\)"),
        ({"day": np.arange(9).astype("datetime64[D]")}, "'day' holds dates"),
        ({"heat": HEAT[:5]}, "'heat' has 5 values but the sample has 9 rows"),
        ({"heat": 3}, "'heat' has a single value"),
        ({"heat": BY_HAND}, "'heat' has shape"),
        ({"intercept": HEAT}, "an intercept is always added"),
        (pd.DataFrame(BY_HAND, columns=list("aba")), "two columns named 'a'"),
        ({"heat": [0.1] * 9}, "'heat' is constant"),
        ({"lot": ["a"] * 9}, "'lot' has the one level"),
        (COLUMNS | {"kelvin": np.add(HEAT, 273.15)}, "'kelvin' is collinear with 'heat', so"),
        (COLUMNS | {"stamp": np.multiply(HEAT, 0.1) + 1e11}, "'stamp' is collinear with 'heat'"),
        (COLUMNS | {"first": np.array(LOT) == "a"}, r"'first' is collinear with 'lot\[b\]', 'lot\[c\]'"),
        (np.eye(9), "10 coefficients, but only 9 rows"),
        (np.zeros((9, 501)), "over 500 columns"),
        ("heat + lot", "must be a dict of columns"),
        (pl.LazyFrame(COLUMNS), "collect"),
    ],
)
def test_bad_covariates_are_named(given, message):
    for place, arguments in (("location", [given]), ("scale", [None, given])):
        with pytest.raises((ValueError, TypeError), match=f"^{place} .*{message}"):
            regress(*arguments)


def test_covariates_to_predict_at():
    fit, frame = regress(COLUMNS), pd.DataFrame(COLUMNS)
    point = values(fit.params)
    wanted = cc.Weibull(np.exp(-point[4]), np.exp(point[0] + 4 * point[1] + point[2])).mean()
    for given in ({"lot": "b", "heat": 4, "other": 1}, frame.iloc[1], [4, "b"]):
        assert fit.distribution_at(given).mean() == pytest.approx(wanted)
    assert fit.distribution_at({"lot": "b", "heat": [0, 4]}).mean()[1] == pytest.approx(wanted)
    for given, message in (
        ({"heat": 1}, "no column 'lot'"),
        ({"heat": 1, "lot": "z"}, "'z' in row 0, which is not a level"),
        ({"heat": [1, 2], "lot": LOT}, r"lengths \[2, 9\]"),
        ({"heat": np.nan, "lot": "a"}, "NaN"),
        ([1, 2, 3], "the fit's columns are"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.distribution_at(given)


def test_unlike_columns_of_one_name_must_be_given_apart():
    fit = regress(HEAT, np.arange(9))
    with pytest.raises(ValueError, match="scale="):
        fit.distribution_at(2.0)
    assert fit.distribution_at(HEAT[3], scale=3).mean() == pytest.approx(fit.distribution.mean()[3])
