# The add-on's options, as Home Assistant shows them.
configuration:
  kwp:
    name: Size in kWp
    description: The panels' rated power. Without it, edgepv estimates it from the history.
  tilt:
    name: Tilt
    description: In degrees; 0 is flat. Without it, edgepv learns it.
  azimuth:
    name: Direction
    description: In compass degrees; 180 is south. Without it, edgepv learns it.
  inverter_kw:
    name: Inverter's limit in kW
    description: The most that the inverter delivers.
  export_limit_kw:
    name: Export limit in kW
    description: The most that may be fed into the grid, if that is limited.
  entities:
    name: Solar sensors
    description: Entity ids with commas between them. By default, those of the Energy settings.
  name:
    name: Site name
    description: It appears in the sensors' ids. The default is roof.
network:
  8765/tcp: The status page and the forecast, with no password, for programs on other machines
