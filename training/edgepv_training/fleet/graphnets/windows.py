"""The data pipeline of every graph network: a fleet's skies cut into examples."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.trained.neighbours.group import Group
from edgepv.models.trained.neighbours.inputs import Skies
from edgepv_training.fleet.data.fleet import Singles

PAST_FEATURES, AHEAD_FEATURES = 2, 2
SWING = 3  # scales changes in the clear-sky index to about 1


@dataclass(frozen=True)
class Shape:
    sites: int
    past: int  # slots
    leads: int
    patch: int  # slots that one step of an encoder or a decoder takes together


@dataclass(frozen=True, eq=False)
class Windows:
    shape: Shape
    skies: Skies
    clear_pu: Floats  # (sites, slots + leads)

    @staticmethod
    def of(shape: Shape, group: Group, power_pu: Floats, start_s: int) -> "Windows":
        """Prepare the readings. As on a gateway, gaps are filled from similar sites' past."""
        return Windows(shape, *group.observe(power_pu, start_s, shape.leads))

    def inputs(self, issues: Ints) -> list[Singles]:
        """Return the past and the known future, each as (issues, slots, sites, features).

        The past features are the clear-sky index minus its mean of the last 24 h, and its
        reliability. The future features are that mean and the clear-sky output.
        """
        before = issues[:, None] + np.arange(-self.shape.past, 0)
        at = np.maximum(before, 0)
        usual = self.skies.day_index.T[issues, None]
        reliability = self.skies.reliability.T[at] * (before >= 0)[:, :, None]
        past = np.stack(
            [SWING * (self.skies.index.T[at] - usual) * reliability, reliability - 0.5], axis=-1
        )
        clear = self.clear_ahead(issues)
        ahead = np.stack([np.broadcast_to(usual, clear.shape), clear], axis=-1)
        return [past.astype(np.float32), ahead.astype(np.float32)]

    def clear_ahead(self, issues: Ints) -> Floats:
        ahead_pu: Floats = self.clear_pu.T[issues[:, None] + np.arange(self.shape.leads)]
        return ahead_pu
