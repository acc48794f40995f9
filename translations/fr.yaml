# The add-on's options, in a machine translation of en.yaml.
configuration:
  kwp:
    name: Puissance en kWc
    description: La puissance nominale des panneaux. Sans elle, edgepv l'estime d'après l'historique. (Ces textes sont une traduction automatique.)
  tilt:
    name: Inclinaison
    description: En degrés ; 0 est à plat. Sans elle, edgepv l'apprend.
  azimuth:
    name: Orientation
    description: En degrés de boussole ; 180 est le sud. Sans elle, edgepv l'apprend.
  inverter_kw:
    name: Limite de l'onduleur en kW
    description: La puissance maximale que fournit l'onduleur.
  export_limit_kw:
    name: Limite d'injection en kW
    description: Le maximum qui peut être injecté dans le réseau, s'il est limité.
  entities:
    name: Capteurs solaires
    description: Identifiants d'entité séparés par des virgules. Par défaut, ceux des réglages Énergie.
  name:
    name: Nom de l'installation
    description: Il figure dans les identifiants des capteurs. Par défaut, c'est roof.
network:
  8765/tcp: La page d'état et la prévision, sans mot de passe, pour les programmes d'autres machines
