"""The ensemble's members: each is a regressor, and a classifier of its own kind for zero sales."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn import ensemble, linear_model

from retail_spark.demand import constants


@dataclass(frozen=True)
class Learner:
    # Each takes the number of training rows and a seed, and returns an unfitted estimator.
    regressor: Callable[[int, int], Any]
    classifier: Callable[[int, int], Any]


def _forest_settings(rows: int, seed: int) -> dict[str, Any]:
    rows_per_tree = min(constants.MAX_TREE_ROWS, int(constants.TREE_ROW_SHARE * rows))
    return {**constants.FOREST, "max_samples": max(rows_per_tree, 1), "random_state": seed}


def _xgboost(kind: str, seed: int) -> Any:
    import xgboost

    return getattr(xgboost, kind)(**constants.XGBOOST, n_jobs=1, random_state=seed)


def _logistic(penalty: float) -> Callable[[int, int], Any]:
    return lambda rows, seed: linear_model.LogisticRegression(C=1 / penalty, max_iter=200)


def _sparse_logistic(rows: int, seed: int) -> Any:
    return linear_model.SGDClassifier(
        "log_loss",
        penalty="l1",
        alpha=constants.LASSO_LOGISTIC_PENALTY,
        learning_rate="adaptive",
        eta0=0.01,
        random_state=seed,
    )


# Ridge and lasso choose their penalties by cross-validation.
LEARNERS = {
    "ols": Learner(
        lambda rows, seed: linear_model.LinearRegression(),
        _logistic(constants.OLS_LOGISTIC_PENALTY),
    ),
    "ridge": Learner(
        lambda rows, seed: linear_model.RidgeCV(alphas=list(constants.RIDGE_PENALTIES)),
        _logistic(constants.RIDGE_LOGISTIC_PENALTY),
    ),
    "lasso": Learner(
        lambda rows, seed: linear_model.LassoCV(cv=3, tol=1e-3, max_iter=5_000), _sparse_logistic
    ),
    "forest": Learner(
        lambda rows, seed: ensemble.RandomForestRegressor(**_forest_settings(rows, seed)),
        lambda rows, seed: ensemble.RandomForestClassifier(**_forest_settings(rows, seed)),
    ),
    "xgboost": Learner(
        lambda rows, seed: _xgboost("XGBRegressor", seed),
        lambda rows, seed: _xgboost("XGBClassifier", seed),
    ),
}
# The members that the paper uses.
PAPER = ("ols", "ridge", "lasso", "forest")
