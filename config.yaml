# Home Assistant's add-on. It stands here because the Supervisor builds from this file's folder.
name: edgepv
slug: edgepv
version: "0.3.0"
description: A solar forecast that learns your roof, from the history that Home Assistant has
arch: [aarch64, amd64]
homeassistant_api: true
discovery: [edgepv]
ingress: true
ingress_port: 8765
panel_icon: mdi:solar-power
panel_admin: false
ports:
  8765/tcp: null
map:
  - type: app_config
    read_only: false
# A copy of a database that is being written may not open.
backup: cold
options: {}
schema:
  kwp: float(0,)?
  tilt: float(0,90)?
  azimuth: float(0,360)?
  inverter_kw: float(0,)?
  export_limit_kw: float(0,)?
  entities: str?
  name: match(^(\w[\w.-]{0,63})?$)?
