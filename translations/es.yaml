# The add-on's options, in a machine translation of en.yaml.
configuration:
  kwp:
    name: Potencia en kWp
    description: La potencia nominal de los paneles. Si falta, edgepv la estima a partir del historial. (Estos textos son una traducción automática.)
  tilt:
    name: Inclinación
    description: En grados; 0 es horizontal. Si falta, edgepv la aprende.
  azimuth:
    name: Orientación
    description: En grados de brújula; 180 es el sur. Si falta, edgepv la aprende.
  inverter_kw:
    name: Límite del inversor en kW
    description: La potencia máxima que entrega el inversor.
  export_limit_kw:
    name: Límite de vertido en kW
    description: El máximo que se puede verter a la red, si está limitado.
  entities:
    name: Sensores solares
    description: Identificadores de entidad separados por comas. Por defecto, los de los ajustes de energía.
  name:
    name: Nombre de la instalación
    description: Aparece en los identificadores de los sensores. Por defecto es roof.
network:
  8765/tcp: La página de estado y la previsión, sin contraseña, para programas de otros equipos
