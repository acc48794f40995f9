"""The four models that Open-Meteo is asked for by default, which depend on the site's region.

`best_match` is Open-Meteo's own choice. It comes first everywhere, since it covers the world and
gateways of every release have learned from it. In each region it is a copy of some named model, so
the other three are chosen to differ from that model.

The regions follow Open-Meteo's rules of August 2026. Where a rule depends on the exact edge of a
model's grid, the three are chosen to differ from `best_match` on both sides of that edge.
"""

from typing import NamedTuple

ECMWF, ICON, GFS = "ecmwf_ifs", "icon_seamless", "gfs_seamless"
# ECMWF's forecast at 25 km, which 0.2.0 asked for. Its past runs reach further back.
COARSE_ECMWF = "ecmwf_ifs025"

_GLOBAL = (ECMWF, ICON, GFS)


class _Region(NamedTuple):
    south: float
    north: float
    west: float
    east: float
    models: tuple[str, str, str]  # beside `best_match`


# The first region that contains the site is used. A regional model is asked for by its plain name,
# because its `_seamless` form continues as a copy of a global model after two or three days.
_REGIONS = (
    # `best_match` is the regional model.
    _Region(49.35, 53.79, 2.19, 7.66, _GLOBAL),  # the Netherlands and Belgium: KNMI
    _Region(54.9, 72, 4, 32, _GLOBAL),  # the Nordic countries: MET Nordic
    _Region(49.9, 61, -11, 1.8, _GLOBAL),  # the United Kingdom and Ireland: UKV
    _Region(42.1, 49.9, -6.18, -1.5, _GLOBAL),  # western France: AROME
    _Region(63, 66, -25, -13, _GLOBAL),  # Iceland: DMI
    _Region(27.4, 42.65, 125, 145, _GLOBAL),  # Japan and Korea: MSM
    # `best_match` is ICON, or near the edges of these regions a model that is not named here.
    _Region(45.8, 47.8, 5.9, 10.5, (ECMWF, GFS, "meteoswiss_icon_ch2")),  # Switzerland
    _Region(46.4, 48.6, 10.5, 17.2, (ECMWF, GFS, "geosphere_arome_austria")),  # Austria
    _Region(36, 46.4, 6.6, 18.6, (ECMWF, GFS, "italia_meteo_arpae_icon_2i")),  # Italy
    _Region(44.5, 54.9, -1.5, 15, (ECMWF, GFS, "dmi_harmonie_arome_europe")),  # Germany, France
    _Region(45, 54.9, 15, 24.2, (ECMWF, GFS, "chmi_aladin_central_europe_2km")),  # further east
    _Region(42.1, 44.5, -6.18, 6.6, (ECMWF, GFS, "gem_seamless")),  # the Pyrenees and the Midi
    _Region(29.5, 70.5, -23.5, 42, (ECMWF, GFS, "meteofrance_arpege_europe")),  # the rest of Europe
    _Region(29.5, 70.5, 42, 62.5, (ECMWF, GFS, "gem_seamless")),  # from there to the Urals
    # `best_match` is HRRR and GFS, as `gfs_seamless` is.
    _Region(22, 51.5, -128, -63, (ECMWF, ICON, "ncep_nbm_conus")),  # the USA and its borders
)
# `best_match` is `ecmwf_ifs`. GEM is global, and in Canada it is the regional model too.
_ELSEWHERE = (ICON, GFS, "gem_seamless")


def regional_models(latitude: float, longitude: float) -> tuple[str, ...]:
    for region in _REGIONS:
        if region.south <= latitude < region.north and region.west <= longitude < region.east:
            return ("best_match", *region.models)
    return ("best_match", *_ELSEWHERE)
