"""Estimators and boosters on Adult (Becker and Kohavi, UCI), given the test file as it is.

python -m benchmarks.tables DATA_FOLDER
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBClassifier

from benchmarks import markdown
from certpri_core import prioritize, rauc


def read(path: Path) -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.read_csv(path, header=None, skipinitialspace=True, na_values="?").add_prefix("c")
    return table.iloc[:, :-1], table.iloc[:, -1].str.startswith(">").to_numpy(int)


def models(categories: list[str]) -> dict[str, Any]:
    def encoded(last: Any) -> Any:
        one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False), categories
        return make_pipeline(make_column_transformer(one_hot, remainder=StandardScaler()), last)

    return {
        "Logistic regression": encoded(LogisticRegression(max_iter=500)),
        "Random forest": encoded(RandomForestClassifier(50, min_samples_leaf=3, random_state=0)),
        "XGBoost": XGBClassifier(enable_categorical=True),
        "LightGBM": LGBMClassifier(verbose=-1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "tables"
    (train, y), (test, truth) = read(folder / "adult-train.csv"), read(folder / "adult-test.csv")
    categories = list(train.select_dtypes(exclude="number"))
    train = train.astype(dict.fromkeys(categories, "category"))
    test, rows = test.astype(train.dtypes.to_dict()), []
    for name, model in models(categories).items():
        model.fit(train, y)
        ranking = prioritize(model, folder / "adult-test.csv", truth_column="last", refine=0)
        bugs = (ranking.predicted != truth).astype(int)
        orders = ranking.order, np.argsort(ranking.confidence, kind="stable")
        equal = (ranking.predicted == model.predict(test)).sum()
        rows.append(
            [name, f"{equal:,} of {len(test):,}", *(f"{rauc(bugs[o]):.3f}" for o in orders)]
        )
    print(markdown.table(["Model", "Equal to `predict`", "γ_L", "Confidence"], rows))


if __name__ == "__main__":
    main()
