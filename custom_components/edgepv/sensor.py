"""Sensors with the ids, states and attributes of those that MQTT discovery gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import PERCENTAGE, EntityCategory, UnitOfEnergy, UnitOfPower
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity
from homeassistant.util import dt as dt_util
from homeassistant.util import slugify

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry, EdgepvCoordinator
from .mqtt_sensors import async_leave_to_mqtt
from .publication import DAYS, Publication

PARALLEL_UPDATES = 0

# The state and the attributes.
Reading = tuple[float | None, dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class EdgepvSensorDescription(SensorEntityDescription):
    read: Callable[[Publication], Reading]


def _banded(name: str, unit: str) -> Callable[[Publication], Reading]:
    def read(publication: Publication) -> Reading:
        summary, levels = publication.summary, (f"p10_{unit}", f"p90_{unit}")
        return summary[f"{name}_{unit}"], {key: summary[f"{name}_{key}"] for key in levels}

    return read


def _day(name: str) -> Callable[[Publication], Reading]:
    def read(publication: Publication) -> Reading:
        day = publication.days(dt_util.get_default_time_zone()).get(name, {})
        return day.pop("kwh", None), day

    return read


def _warnings(publication: Publication) -> Reading:
    warnings = publication.health["warnings"]
    return len(warnings), {"warnings": warnings}


def _skill(publication: Publication) -> Reading:
    accuracy = publication.health["accuracy"]
    return accuracy["skill_pct"] if accuracy else None, {}


def _power(key: str, read: Callable[[Publication], Reading]) -> EdgepvSensorDescription:
    return EdgepvSensorDescription(
        key=key,
        read=read,
        device_class=SensorDeviceClass.POWER,
        state_class=SensorStateClass.MEASUREMENT,
        native_unit_of_measurement=UnitOfPower.WATT,
    )


def _energy(key: str, read: Callable[[Publication], Reading]) -> EdgepvSensorDescription:
    # No state class: Home Assistant would keep statistics of it as if it were a meter.
    return EdgepvSensorDescription(
        key=key,
        read=read,
        device_class=SensorDeviceClass.ENERGY,
        native_unit_of_measurement=UnitOfEnergy.KILO_WATT_HOUR,
        suggested_display_precision=1,
    )


SENSORS = (
    _power("power_now", _banded("now", "w")),
    _power("power_next_hour", _banded("next_hour", "w")),
    _energy("remaining_today", _banded("remaining", "kwh")),
    *(_energy(name, _day(name)) for name in DAYS),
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


async def async_setup_entry(
    hass: HomeAssistant,
    entry: EdgepvConfigEntry,
    async_add_entities: AddConfigEntryEntitiesCallback,
) -> None:
    provided = async_leave_to_mqtt(hass, entry)
    sensors = [
        EdgepvSensor(entry.runtime_data, description)
        for description in SENSORS
        if description.key not in provided
    ]
    async_add_entities(sensors)
    if not sensors:
        devices = dr.async_get(hass)
        for device in dr.async_entries_for_config_entry(devices, entry.entry_id):
            devices.async_remove_device(device.id)


class EdgepvSensor(CoordinatorEntity[EdgepvCoordinator], SensorEntity):
    entity_description: EdgepvSensorDescription
    _attr_has_entity_name = True
    # 6 kB that change every five minutes.
    _unrecorded_attributes = frozenset({"detailedForecast"})

    def __init__(
        self, coordinator: EdgepvCoordinator, description: EdgepvSensorDescription
    ) -> None:
        super().__init__(coordinator)
        site, key = coordinator.data.site, description.key
        self.entity_description = description
        # The same in every language, since other programs' settings name it.
        self.entity_id = f"sensor.{slugify(f'{DOMAIN} {site} {key}')}"
        self._attr_unique_id = f"{site}_{key}"
        self._attr_translation_key = key
        self._attr_device_info = dr.DeviceInfo(
            identifiers={(DOMAIN, site)},
            entry_type=dr.DeviceEntryType.SERVICE,
            name=f"{DOMAIN} {site}",
            model="Solar forecast",
            sw_version=coordinator.data.health["version"],
        )
        self._read()

    @callback
    def _handle_coordinator_update(self) -> None:
        self._read()
        super()._handle_coordinator_update()

    def _read(self) -> None:
        reading = self.entity_description.read(self.coordinator.data)
        self._attr_native_value, self._attr_extra_state_attributes = reading
