# The add-on's options, in a machine translation of en.yaml.
configuration:
  kwp:
    name: Größe in kWp
    description: Die Nennleistung der Module. Ohne Angabe schätzt edgepv sie aus dem Verlauf. (Diese Texte sind maschinell übersetzt.)
  tilt:
    name: Neigung
    description: In Grad; 0 ist flach. Ohne Angabe lernt edgepv sie.
  azimuth:
    name: Ausrichtung
    description: In Kompassgrad; 180 ist Süden. Ohne Angabe lernt edgepv sie.
  inverter_kw:
    name: Grenze des Wechselrichters in kW
    description: Die höchste Leistung, die der Wechselrichter abgibt.
  export_limit_kw:
    name: Einspeisegrenze in kW
    description: Was höchstens ins Netz eingespeist werden darf, falls das begrenzt ist.
  entities:
    name: Solarsensoren
    description: Entitäts-IDs, durch Kommas getrennt. Ohne Angabe die aus den Energie-Einstellungen.
  name:
    name: Name der Anlage
    description: Er erscheint in den IDs der Sensoren. Ohne Angabe lautet er roof.
network:
  8765/tcp: Die Statusseite und die Prognose, ohne Passwort, für Programme auf anderen Rechnern
