"""What the sensors of a site share: their device, and ids that are those of MQTT discovery."""

from homeassistant.config_entries import SOURCE_HASSIO
from homeassistant.const import CONF_URL
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.update_coordinator import CoordinatorEntity
from homeassistant.util import slugify
from yarl import URL

from .const import DOMAIN
from .coordinator import EdgepvCoordinator


class EdgepvEntity(CoordinatorEntity[EdgepvCoordinator]):
    _attr_has_entity_name = True

    def __init__(self, coordinator: EdgepvCoordinator, platform: str, key: str) -> None:
        super().__init__(coordinator)
        publication = coordinator.data.publication
        site = publication.site
        # The id is the same in every language, because other programs' settings refer to it.
        self.entity_id = f"{platform}.{slugify(f'{DOMAIN} {site} {key}')}"
        self._attr_unique_id = f"{site}_{key}"
        self._attr_device_info = dr.DeviceInfo(
            identifiers={(DOMAIN, site)},
            entry_type=dr.DeviceEntryType.SERVICE,
            name=f"{DOMAIN} {site}",
            model="Solar forecast",
            sw_version=publication.health["version"],
            configuration_url=_status_page(coordinator),
        )


def _status_page(coordinator: EdgepvCoordinator) -> str | None:
    entry = coordinator.config_entry
    url: str | None = entry.data.get(CONF_URL)
    host = URL(url or "").host or ""
    # A browser cannot reach the add-on's host name, so link to the add-on's slug instead.
    if entry.source == SOURCE_HASSIO and host.endswith(f"-{DOMAIN}"):
        return f"homeassistant://app/{host.replace('-', '_')}"
    return url or coordinator.data.publication.health.get("status_page")
