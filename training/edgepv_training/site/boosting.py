"""Fitting trees with XGBoost, and packing them for `edgepv.models.trained.trees.Forest`."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xgboost
from numpy.typing import NDArray

from edgepv.core.series import Floats

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Boosting:
    trees: int
    depth: int
    learning_rate: float
    least_leaf: float  # in rows of mean weight
    row_share: float = 0.7
    column_share: float = 0.5  # for each split
    penalty: float = 1.0
    bins: int = 64


def boost(
    rows: NDArray[Any],
    target: Floats,
    weight: Floats,
    settings: Boosting,
    seed: int,
    levels: tuple[float, ...] = (),
) -> xgboost.Booster:
    """Fit trees on squared error, or with `levels`, one forest for each of those quantiles."""
    parameters: dict[str, Any] = {
        "max_depth": settings.depth,
        "eta": settings.learning_rate,
        "min_child_weight": settings.least_leaf,
        "subsample": settings.row_share,
        "colsample_bynode": settings.column_share,
        "lambda": settings.penalty,
        "max_bin": settings.bins,
        "base_score": 0.0,
        "seed": seed,
        "nthread": 1,  # the same trees on any machine; many sites are fitted side by side
    }
    if levels:
        parameters |= {"objective": "reg:quantileerror", "quantile_alpha": np.array(levels)}
    data = xgboost.QuantileDMatrix(
        rows, target, weight=weight / weight.mean(), max_bin=settings.bins, nthread=1
    )
    return xgboost.train(parameters, data, settings.trees)


def pack(booster: xgboost.Booster, output: int = 0) -> Arrays:
    """Return the arrays that `Forest` describes, for one of the booster's outputs."""
    learner = json.loads(booster.save_raw("json"))["learner"]
    model = learner["gradient_booster"]["model"]
    trees = [
        tree for tree, of in zip(model["trees"], model["tree_info"], strict=True) if of == output
    ]
    inputs = int(learner["learner_model_param"]["num_feature"])
    base = float(learner["learner_model_param"]["base_score"].strip("[]").split(",")[0])
    depth = max(1, *(_depth(tree) for tree in trees))
    columns, thresholds, leaves = map(
        np.array, zip(*(_complete(tree, depth, inputs) for tree in trees), strict=True)
    )
    table, splits = np.unique(
        np.stack([columns.ravel(), thresholds.ravel()], axis=1), axis=0, return_inverse=True
    )
    unit = max(np.abs(leaves).max(), 1e-12) / np.iinfo(np.int16).max
    return {
        "columns": table[:, 0].astype(np.uint16),
        "thresholds": table[:, 1].astype(np.float32),
        "splits": splits.reshape(columns.shape).astype(np.min_scalar_type(len(table))),
        "leaves": np.round(leaves / unit).astype(np.int16),
        "scale": np.array([base, unit]),
    }


def _depth(tree: dict[str, Any], node: int = 0) -> int:
    children = tree["left_children"][node], tree["right_children"][node]
    return 0 if children[0] < 0 else 1 + max(_depth(tree, child) for child in children)


def _complete(tree: dict[str, Any], depth: int, inputs: int) -> tuple[Floats, Floats, Floats]:
    """Expand a tree to full depth, level by level. An early leaf is copied to both children."""
    left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
    value = np.array(tree["split_conditions"])  # a threshold, or at a leaf its output
    column = np.array(tree["split_indices"]) + inputs * (1 - np.array(tree["default_left"]))
    nodes = np.zeros(1, dtype=np.intp)
    columns, thresholds = [], []
    for _ in range(depth):
        leaf = left[nodes] < 0
        columns.append(np.where(leaf, 0, column[nodes]))
        thresholds.append(np.where(leaf, 0, value[nodes]))
        nodes = np.where(leaf, nodes, [left[nodes], right[nodes]]).T.ravel()
    return np.concatenate(columns), np.concatenate(thresholds), value[nodes]
