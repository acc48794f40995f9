"""The chart card and the blueprints, which come with the integration."""

import shutil
from pathlib import Path

from homeassistant.components.frontend import add_extra_js_url
from homeassistant.components.http.server import StaticPathConfig
from homeassistant.core import HomeAssistant

from .const import DOMAIN

_HERE = Path(__file__).parent
_CARD_URL = f"/{DOMAIN}/card.js"


async def async_offer_extras(hass: HomeAssistant) -> None:
    card = StaticPathConfig(_CARD_URL, str(_HERE / "card.js"), cache_headers=False)
    await hass.http.async_register_static_paths([card])
    add_extra_js_url(hass, _CARD_URL)
    await hass.async_add_executor_job(_copy_blueprints, Path(hass.config.path("blueprints")))


def _copy_blueprints(blueprints: Path) -> None:
    """Copy the blueprints, but only the first time, so that the owner may edit or delete them."""
    folder = blueprints / "automation" / DOMAIN
    if not folder.exists():
        shutil.copytree(_HERE / "blueprints", folder)
