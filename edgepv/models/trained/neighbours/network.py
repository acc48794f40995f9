"""A nowcast by a TFLite network that reads a group's last hours."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.trained.neighbours.group import Group
from edgepv.models.trained.neighbours.inputs import CLOCK_TERMS, Skies, time_of_day
from edgepv.models.trained.neighbours.linear import News
from edgepv.models.trained.network import Network
from edgepv.models.trained.part import Part


@dataclass(frozen=True, eq=False)
class NetworkNowcast:
    """The network answers with the index's difference from that of the site's last day."""

    group: Group
    content: bytes

    def part(self) -> Part:
        return self.group.part("neighbours-network", network=self.content)

    @cached_property
    def network(self) -> Network:
        return Network(self.content)

    @property
    def leads(self) -> int:
        return int(self.network.output_shape[0])

    def index(self, skies: Skies, issues: Ints, issue_s: Ints) -> Floats:
        inputs = network_inputs(skies, issues, issue_s, self.network.input_shapes[0][0])
        return np.asarray(skies.day_index[0, issues, None] + self.network.predict(*inputs))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the interpreter out, since it cannot be pickled."""
        return {"group": self.group, "content": self.content}


def network_inputs(skies: Skies, issues: Ints, issue_s: Ints, steps: int) -> tuple[Floats, Floats]:
    """Return the series as (issues, steps, sites + 1), daylight last, and the static inputs."""
    at = issues[:, None] + np.arange(-steps, 0)
    reliability = skies.reliability.T[np.maximum(at, 0)] * (at >= 0)[:, :, None]
    day_index = skies.day_index.T[issues]
    change = (skies.index.T[np.maximum(at, 0)] - day_index[:, None]) * reliability
    series = np.concatenate([3 * change, reliability[:, :, :1]], axis=2)
    return series, np.concatenate([time_of_day(issue_s), day_index - 0.6], axis=1)


def load(part: Part) -> News:
    model = NetworkNowcast(Group.of(part), part.network)
    (steps, channels), context = model.network.input_shapes
    sites = len(model.group.profiles)
    if (channels, context) != (sites + 1, (CLOCK_TERMS + sites,)) or not 0 < steps <= 288:
        raise ValueError("its network does not fit its neighbours")
    return News.of(model, part)
