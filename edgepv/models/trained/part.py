"""One model of a bundle as plain data, and the table of what runs each kind."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from edgepv.core.errors import InputError

Role = Literal["hour", "near", "quantiles", "regression", "bands"]

# For each kind, its role and its loader as "module:name" in this package. A loader takes a `Part`,
# raises ValueError or LookupError if it is malformed, and returns what `Models` holds for the role.
KINDS: Mapping[str, tuple[Role, str]] = {
    "gap-trees": ("hour", "gap:GapTrees"),
    "gap-lstm": ("hour", "gap:GapLstm"),
    "blend-tcn": ("hour", "blend_tcn:BlendTcn"),
    "mar": ("near", "mar:Mar"),
    "near-trees": ("near", "near_trees:NearTrees"),
    "reconcile-tcn": ("near", "reconcile_tcn:ReconcileTcn"),
    "neighbours-linear": ("near", "neighbours.linear:load"),
    "neighbours-network": ("near", "neighbours.network:load"),
    "quantile-trees": ("quantiles", "quantile_trees:QuantileTrees"),
    "regression-prior": ("regression", "priors:regression_prior"),
    "band-prior": ("bands", "priors:band_prior"),
}


@dataclass(frozen=True, eq=False)
class Part:
    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # anything that JSON can hold
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    network: bytes = b""  # a TFLite model
    # What it reads from its inputs by name. The test vectors supply these.
    features: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    neighbours: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(
                f"it holds a model of the unknown kind {self.kind[:40]!r}; upgrade edgepv"
            )

    @property
    def role(self) -> Role:
        return KINDS[self.kind][0]

    @property
    def predicts(self) -> bool:
        """False for a prior, which only gives the gateway's own stages their starting point."""
        return self.role not in ("regression", "bands")

    def model(self) -> Any:
        """Load the model, ready to predict. Only its own module is imported."""
        module, _, name = KINDS[self.kind][1].partition(":")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)(self)
