"""Avoiding duplicate sensors: any that MQTT discovery provides is left out of this integration."""

from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.debounce import Debouncer

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry

# Discovery adds or removes a device's sensors one by one.
_SETTLE_S = 1


@callback
def async_leave_to_mqtt(hass: HomeAssistant, entry: EdgepvConfigEntry) -> None:
    """Remove our copies of MQTT's sensors, and reload the entry whenever MQTT's set changes."""
    registry, provided = er.async_get(hass), provided_by_mqtt(hass, entry)
    for key, theirs in provided.items():
        platform = theirs.partition(".")[0]
        if ours := registry.async_get_entity_id(platform, DOMAIN, f"{entry.unique_id}_{key}"):
            registry.async_remove(ours)
            # MQTT's sensor got a suffix because ours had the id that automations refer to.
            if theirs == f"{ours}_2":
                registry.async_update_entity(theirs, new_entity_id=ours)

    @callback
    def reload_if_changed() -> None:
        if provided_by_mqtt(hass, entry).keys() != provided.keys():
            hass.config_entries.async_schedule_reload(entry.entry_id)

    logger = entry.runtime_data.logger
    debouncer = Debouncer(
        hass, logger, cooldown=_SETTLE_S, immediate=False, function=reload_if_changed
    )

    @callback
    def on_change(event: Event[er.EventEntityRegistryUpdatedData]) -> None:
        debouncer.async_schedule_call()

    entry.async_on_unload(debouncer.async_shutdown)
    entry.async_on_unload(hass.bus.async_listen(er.EVENT_ENTITY_REGISTRY_UPDATED, on_change))


def provided_by_mqtt(hass: HomeAssistant, entry: EdgepvConfigEntry) -> dict[str, str]:
    """Return the entity ids of the sensors that MQTT discovery provides for this site, by key."""
    devices, entities = dr.async_get(hass), er.async_get(hass)
    return {
        entity.unique_id.removeprefix(f"{identifier}_"): entity.entity_id
        for mqtt_entry in hass.config_entries.async_entries("mqtt")
        for device in dr.async_entries_for_config_entry(devices, mqtt_entry.entry_id)
        if device.name == f"{DOMAIN} {entry.unique_id}"
        for _, identifier in device.identifiers
        for entity in er.async_entries_for_device(
            entities, device.id, include_disabled_entities=True
        )
    }
