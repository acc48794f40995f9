# The add-on's options, in a machine translation of en.yaml.
configuration:
  kwp:
    name: Grootte in kWp
    description: Het nominale vermogen van de panelen. Zonder opgave schat edgepv het uit de geschiedenis. (Deze teksten zijn machinaal vertaald.)
  tilt:
    name: Hellingshoek
    description: In graden; 0 is plat. Zonder opgave leert edgepv die.
  azimuth:
    name: Richting
    description: In kompasgraden; 180 is zuid. Zonder opgave leert edgepv die.
  inverter_kw:
    name: Limiet van de omvormer in kW
    description: Het hoogste vermogen dat de omvormer levert.
  export_limit_kw:
    name: Terugleverlimiet in kW
    description: Wat hoogstens aan het net mag worden teruggeleverd, als dat beperkt is.
  entities:
    name: Zonnesensoren
    description: Entiteit-ID's, gescheiden door komma's. Standaard die van de energie-instellingen.
  name:
    name: Naam van de installatie
    description: Die komt in de ID's van de sensoren. Standaard is het roof.
network:
  8765/tcp: De statuspagina en de verwachting, zonder wachtwoord, voor programma's op andere computers
