"""Sensors with the ids, states and attributes of those that MQTT discovery gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import PERCENTAGE, EntityCategory, Platform, UnitOfEnergy, UnitOfPower
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .coordinator import EdgepvConfigEntry, EdgepvCoordinator
from .entity import EdgepvEntity
from .mqtt_sensors import provided_by_mqtt
from .present import Present
from .publication import DAYS

PARALLEL_UPDATES = 0

# The state and the attributes.
Reading = tuple[float | datetime | None, dict[str, Any]]
Read = Callable[[Present], Reading]


@dataclass(frozen=True, kw_only=True)
class EdgepvSensorDescription(SensorEntityDescription):
    read: Read


def _split(figures: Mapping[str, Any] | None, key: str) -> Reading:
    """Takes one of the figures as the state, and the others as attributes."""
    others = dict(figures or {})
    return others.pop(key, None), others


def _day(ahead: int) -> Read:
    return lambda present: _split(present.totals(ahead), "kwh")


def _best_window(ahead: int) -> Read:
    return lambda present: _split(present.best_window(ahead), "start")


def _peak(ahead: int, key: str) -> Read:
    return lambda present: ((present.peak(ahead) or {}).get(key), {})


def _array(name: str, ahead: int) -> Read:
    return lambda present: (present.day(ahead).arrays_kwh.get(name), {})


def _account(period: str, key: str, *attributes: str) -> Read:
    def read(present: Present) -> Reading:
        if not (figures := present.account(period)):
            return None, {}
        return figures[key], {
            "date": figures["last"],
            **{each: figures[each] for each in attributes},
        }

    return read


def _warnings(present: Present) -> Reading:
    warnings = present.publication.health["warnings"]
    return len(warnings), {"warnings": warnings}


def _skill(present: Present) -> Reading:
    accuracy = present.publication.health["accuracy"]
    return accuracy["skill_pct"] if accuracy else None, {}


def _power(key: str, read: Read) -> EdgepvSensorDescription:
    return EdgepvSensorDescription(
        key=key,
        read=read,
        device_class=SensorDeviceClass.POWER,
        state_class=SensorStateClass.MEASUREMENT,
        native_unit_of_measurement=UnitOfPower.WATT,
    )


def _energy(key: str, read: Read) -> EdgepvSensorDescription:
    # No state class: Home Assistant would keep statistics of it as if it were a meter.
    return EdgepvSensorDescription(
        key=key,
        read=read,
        device_class=SensorDeviceClass.ENERGY,
        native_unit_of_measurement=UnitOfEnergy.KILO_WATT_HOUR,
        suggested_display_precision=1,
    )


def _time(key: str, read: Read) -> EdgepvSensorDescription:
    return EdgepvSensorDescription(key=key, read=read, device_class=SensorDeviceClass.TIMESTAMP)


_TWO_DAYS = tuple(enumerate(DAYS[:2]))
_OUTCOME = "measured_kwh", "forecast_kwh", "gap_days"
SENSORS = (
    _power("power_now", lambda present: _split(present.near("now"), "w")),
    _power("power_next_hour", lambda present: _split(present.near("next_hour"), "w")),
    _energy("remaining_today", lambda present: _split(present.near("remaining"), "kwh")),
    *(_energy(day, _day(ahead)) for ahead, day in enumerate(DAYS)),
    *(_time(f"best_window_{day}", _best_window(ahead)) for ahead, day in _TWO_DAYS),
    *(_power(f"peak_power_{day}", _peak(ahead, "power_w")) for ahead, day in _TWO_DAYS),
    *(_time(f"peak_time_{day}", _peak(ahead, "start")) for ahead, day in _TWO_DAYS),
    _energy("expected_yesterday", _account("yesterday", "expected_kwh", *_OUTCOME)),
    _energy("lost_yesterday", _account("yesterday", "shortfall_kwh", "lost_kwh")),
    _energy("lost_last_30_days", _account("last_30_days", "shortfall_kwh", "lost_kwh")),
    replace(
        _time("issued", lambda present: (present.publication.issued, {})),
        entity_category=EntityCategory.DIAGNOSTIC,
    ),
    EdgepvSensorDescription(
        key="warnings", read=_warnings, entity_category=EntityCategory.DIAGNOSTIC
    ),
    EdgepvSensorDescription(
        key="skill",
        read=_skill,
        entity_category=EntityCategory.DIAGNOSTIC,
        native_unit_of_measurement=PERCENTAGE,
    ),
)


def _array_sensors(present: Present) -> list[EdgepvSensorDescription]:
    """Describe each array's sensors. A single array has none, as they would repeat the site's."""
    arrays = present.publication.summary.get("arrays", ())
    return [
        replace(
            _energy(f"array_{array['id']}_{day}", _array(array["name"], ahead)),
            translation_key=f"array_{day}",
            translation_placeholders={"array": array["name"]},
        )
        for array in arrays
        for ahead, day in _TWO_DAYS
        if len(arrays) > 1 and "id" in array
    ]


async def async_setup_entry(
    hass: HomeAssistant,
    entry: EdgepvConfigEntry,
    async_add_entities: AddConfigEntryEntitiesCallback,
) -> None:
    coordinator, provided = entry.runtime_data, provided_by_mqtt(hass, entry)
    of_arrays = _array_sensors(coordinator.data)
    sensors = [
        EdgepvSensor(coordinator, description)
        for description in (*SENSORS, *of_arrays)
        if description.key not in provided
    ]
    _async_remove_others(hass, entry, {sensor.unique_id for sensor in sensors})
    async_add_entities(sensors)

    @callback
    def reload_if_arrays_changed() -> None:
        if [s.key for s in _array_sensors(coordinator.data)] != [s.key for s in of_arrays]:
            hass.config_entries.async_schedule_reload(entry.entry_id)

    entry.async_on_unload(coordinator.async_add_listener(reload_if_arrays_changed))


@callback
def _async_remove_others(
    hass: HomeAssistant, entry: EdgepvConfigEntry, kept: set[str | None]
) -> None:
    """Removes the sensors of arrays that are gone, and the device if MQTT provides all."""
    entities, devices = er.async_get(hass), dr.async_get(hass)
    for entity in er.async_entries_for_config_entry(entities, entry.entry_id):
        if entity.domain == Platform.SENSOR and entity.unique_id not in kept:
            entities.async_remove(entity.entity_id)
    if not kept:
        for device in dr.async_entries_for_config_entry(devices, entry.entry_id):
            devices.async_remove_device(device.id)


class EdgepvSensor(EdgepvEntity, SensorEntity):
    entity_description: EdgepvSensorDescription
    # This attribute is 6 kB and changes every five minutes, so it is not recorded.
    _unrecorded_attributes = frozenset({"detailedForecast"})

    def __init__(
        self, coordinator: EdgepvCoordinator, description: EdgepvSensorDescription
    ) -> None:
        super().__init__(coordinator, Platform.SENSOR, description.key)
        self.entity_description = description
        self._attr_translation_key = description.translation_key or description.key
        self._read()

    @callback
    def _handle_coordinator_update(self) -> None:
        self._read()
        super()._handle_coordinator_update()

    def _read(self) -> None:
        reading = self.entity_description.read(self.coordinator.data)
        self._attr_native_value, self._attr_extra_state_attributes = reading
