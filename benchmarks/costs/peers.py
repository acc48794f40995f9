"""One forecast by another forecaster, on supplied weather: prints its CPU time and peak memory.

    python benchmarks/costs/peers.py modelchain|quartz

It imports nothing of edgepv, since Quartz Solar needs an environment of its own.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

LATITUDE, LONGITUDE, KWP, TILT, AZIMUTH = 52.0, 5.0, 4.0, 30, 180
START = "2026-06-01"
REPEATS = 15


def _daylight(times: Any) -> Any:
    import numpy as np

    hours = times.hour + times.minute / 60
    return np.maximum(np.sin((hours.to_numpy() - 4) / 16 * np.pi), 0)


def modelchain() -> Callable[[], float]:
    """72 h at 15 minutes from forecast GHI: Erbs, Hay-Davies, cell temperature, PVWatts."""
    import pandas as pd
    import pvlib

    place = pvlib.location.Location(LATITUDE, LONGITUDE)
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=TILT,
        surface_azimuth=AZIMUTH,
        module_parameters={"pdc0": 1000 * KWP, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 1000 * KWP},
        temperature_model_parameters={"a": -3.47, "b": -0.0594, "deltaT": 3},
    )
    chain = pvlib.modelchain.ModelChain(system, place, aoi_model="physical")
    times = pd.date_range(START, periods=72 * 4, freq="15min", tz="UTC")
    ghi = pd.Series(600 * _daylight(times), times)

    def forecast() -> float:
        split = pvlib.irradiance.erbs(ghi, place.get_solarposition(times)["zenith"], times)
        chain.run_model(split[["dni", "dhi"]].assign(ghi=ghi, temp_air=15.0, wind_speed=2.0))
        return float(chain.results.ac.max())

    return forecast


def quartz() -> Callable[[], float]:
    """48 h at 15 minutes, with the model loaded beforehand."""
    import pandas as pd
    import quartz_solar_forecast
    from psp.serialization import load_model
    from quartz_solar_forecast.data import format_nwp_data, make_pv_data
    from quartz_solar_forecast.forecasts import forecast_v1_tilt_orientation
    from quartz_solar_forecast.pydantic_models import PVSite

    model = load_model(Path(quartz_solar_forecast.__file__).parent / "models" / "model-0.4.0.pkl")
    site = PVSite(
        latitude=LATITUDE, longitude=LONGITUDE, capacity_kwp=KWP, tilt=TILT, orientation=AZIMUTH
    )
    times = pd.date_range(START, periods=72, freq="h")
    ghi = 600 * _daylight(times)
    steady = {"t": 15.0, "prate": 0.0, "lcc": 20.0, "mcc": 20.0, "hcc": 20.0, "si10": 2.0}
    weather = pd.DataFrame({**steady, "dswrf": ghi, "dlwrf": 0.6 * ghi, "vis": 24000.0}, times)

    def forecast() -> float:
        supplied = format_nwp_data(weather, "icon", site), make_pv_data(site, times[0])
        result = forecast_v1_tilt_orientation("icon", *supplied, times[0], model=model)
        return float(1000 * result["power_kw"].max())

    return forecast


def _stay_offline(event: str, _: object) -> None:
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        raise RuntimeError("this benchmark must not use the network")


def main() -> None:
    sys.addaudithook(_stay_offline)
    forecast = {"modelchain": modelchain, "quartz": quartz}[sys.argv[1]]()
    if not 500 < forecast() < 1000 * KWP:
        raise SystemExit("the forecast is not a plausible one")
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        forecast()
        seconds.append(time.process_time() - began)
    status = Path("/proc/self/status").read_text()
    peak_kib = int(status.partition("VmHWM:")[2].split()[0])
    print(json.dumps({"ms": 1000 * statistics.median(seconds), "peak_mib": peak_kib / 1024}))


if __name__ == "__main__":
    main()
