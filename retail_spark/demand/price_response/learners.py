"""The ensemble's members: each is a regressor, and a classifier of its own kind for zero sales."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn import ensemble, linear_model

# Rows that each tree sees, which bounds a forest's time and memory.
TREE_ROWS = 15_000


@dataclass(frozen=True)
class Learner:
    # Both take the number of rows and a seed.
    regressor: Callable[[int, int], Any]
    classifier: Callable[[int, int], Any]


def _forest(rows: int, seed: int) -> dict[str, Any]:
    return {
        "n_estimators": 50,
        "min_samples_leaf": 5,
        "max_leaf_nodes": 512,
        "max_features": 0.35,
        "max_samples": max(min(TREE_ROWS, int(0.6 * rows)), 1),
        "random_state": seed,
    }


def _boosted(kind: str, seed: int) -> Any:
    import xgboost

    shape = {"n_estimators": 150, "max_depth": 5, "learning_rate": 0.06, "min_child_weight": 10}
    return getattr(xgboost, kind)(**shape, n_jobs=1, random_state=seed)


def _logistic(strength: float) -> Callable[[int, int], Any]:
    return lambda rows, seed: linear_model.LogisticRegression(C=1 / strength, max_iter=200)


def _sparse_logistic(rows: int, seed: int) -> Any:
    return linear_model.SGDClassifier(
        "log_loss", penalty="l1", alpha=1e-3, learning_rate="adaptive", eta0=0.01, random_state=seed
    )


# The paper's four, then XGBoost. Ridge and lasso choose their penalties by cross-validation.
LEARNERS = {
    "ols": Learner(lambda rows, seed: linear_model.LinearRegression(), _logistic(1e-4)),
    "ridge": Learner(
        lambda rows, seed: linear_model.RidgeCV(alphas=[0.1, 1, 10, 100, 1_000, 10_000]),
        _logistic(10),
    ),
    "lasso": Learner(
        lambda rows, seed: linear_model.LassoCV(cv=3, tol=1e-3, max_iter=5_000), _sparse_logistic
    ),
    "forest": Learner(
        lambda rows, seed: ensemble.RandomForestRegressor(**_forest(rows, seed)),
        lambda rows, seed: ensemble.RandomForestClassifier(**_forest(rows, seed)),
    ),
    "xgboost": Learner(
        lambda rows, seed: _boosted("XGBRegressor", seed),
        lambda rows, seed: _boosted("XGBClassifier", seed),
    ),
}
PAPER = ("ols", "ridge", "lasso", "forest")
