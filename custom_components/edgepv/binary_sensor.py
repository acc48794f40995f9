"""The binary sensor that says whether the roof has a fault."""

from typing import Any

from homeassistant.components.binary_sensor import BinarySensorDeviceClass, BinarySensorEntity
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .coordinator import EdgepvConfigEntry
from .entity import EdgepvEntity
from .mqtt_sensors import provided_by_mqtt

PARALLEL_UPDATES = 0
_KEY = "problem"
# Snow and throttling cost energy too, but nothing is broken.
_FAULTS = ("dead", "underperforming")


async def async_setup_entry(
    hass: HomeAssistant,
    entry: EdgepvConfigEntry,
    async_add_entities: AddConfigEntryEntitiesCallback,
) -> None:
    if _KEY not in provided_by_mqtt(hass, entry):
        async_add_entities([RoofProblem(entry.runtime_data, Platform.BINARY_SENSOR, _KEY)])


class RoofProblem(EdgepvEntity, BinarySensorEntity):
    _attr_device_class = BinarySensorDeviceClass.PROBLEM
    _attr_translation_key = _KEY

    @property
    def is_on(self) -> bool:
        return bool(self.extra_state_attributes["warnings"])

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        warnings = self.coordinator.data.publication.health["warnings"]
        return {"warnings": [each for each in warnings if each["code"] in _FAULTS]}
