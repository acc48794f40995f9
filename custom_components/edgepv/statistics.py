"""Long-term statistics of what was forecast the evening before, in kWh for each hour."""

from collections.abc import Mapping
from datetime import datetime

from homeassistant.components.recorder.models import (
    StatisticData,
    StatisticMeanType,
    StatisticMetaData,
)
from homeassistant.components.recorder.statistics import (
    StatisticsRow,
    async_add_external_statistics,
    get_last_statistics,
    statistics_during_period,
)
from homeassistant.const import UnitOfEnergy
from homeassistant.core import HomeAssistant
from homeassistant.helpers.recorder import get_instance
from homeassistant.util import dt as dt_util
from homeassistant.util import slugify
from homeassistant.util.unit_conversion import EnergyConverter

from .const import DOMAIN


def statistic_id(site: str) -> str:
    return f"{DOMAIN}:{slugify(site)}_forecast"


async def async_recorded_wh(
    hass: HomeAssistant, site: str, start: datetime
) -> dict[datetime, float]:
    rows = await get_instance(hass).async_add_executor_job(_rows, hass, site, start)
    return _wh(rows)


async def async_record(hass: HomeAssistant, site: str, past_wh: Mapping[datetime, float]) -> None:
    """Adds the hours that are new. An import may bring earlier ones, which shift the later sums."""
    recorder, start = get_instance(hass), min(past_wh)
    await recorder.async_block_till_done()  # what was added last time must be there to be read
    rows = await recorder.async_add_executor_job(_rows, hass, site, start)
    if rows:
        total_kwh = (rows[0]["sum"] or 0) - (rows[0]["state"] or 0)
    else:
        total_kwh = await recorder.async_add_executor_job(_last_sum_kwh, hass, site)
    recorded_wh, changed = _wh(rows), list[StatisticData]()
    for hour, wh in sorted({**recorded_wh, **past_wh}.items()):
        total_kwh += wh / 1000
        if changed or recorded_wh.get(hour) != wh:
            changed.append(StatisticData(start=hour, state=wh / 1000, sum=total_kwh))
    metadata = StatisticMetaData(
        mean_type=StatisticMeanType.NONE,
        has_sum=True,
        name=f"{DOMAIN} {site} forecast",
        source=DOMAIN,
        statistic_id=statistic_id(site),
        unit_class=EnergyConverter.UNIT_CLASS,
        unit_of_measurement=UnitOfEnergy.KILO_WATT_HOUR,
    )
    if changed:
        async_add_external_statistics(hass, metadata, changed)


def _rows(hass: HomeAssistant, site: str, start: datetime) -> list[StatisticsRow]:
    name = statistic_id(site)
    found = statistics_during_period(hass, start, None, {name}, "hour", None, {"state", "sum"})
    return found.get(name, [])


def _last_sum_kwh(hass: HomeAssistant, site: str) -> float:
    name = statistic_id(site)
    rows = get_last_statistics(hass, 1, name, False, {"sum"}).get(name)
    return (rows[0]["sum"] or 0) if rows else 0


def _wh(rows: list[StatisticsRow]) -> dict[datetime, float]:
    return {dt_util.utc_from_timestamp(r["start"]): round(1000 * (r["state"] or 0)) for r in rows}
