# The add-on's options, in a machine translation of en.yaml.
configuration:
  kwp:
    name: Potenza in kWp
    description: La potenza nominale dei pannelli. Se manca, edgepv la stima dallo storico. (Questi testi sono una traduzione automatica.)
  tilt:
    name: Inclinazione
    description: In gradi; 0 è orizzontale. Se manca, edgepv la impara.
  azimuth:
    name: Orientamento
    description: In gradi di bussola; 180 è il sud. Se manca, edgepv lo impara.
  inverter_kw:
    name: Limite dell'inverter in kW
    description: La potenza massima che eroga l'inverter.
  export_limit_kw:
    name: Limite di immissione in kW
    description: Il massimo che si può immettere in rete, se è limitato.
  entities:
    name: Sensori solari
    description: ID di entità separati da virgole. Di norma, quelli delle impostazioni Energia.
  name:
    name: Nome dell'impianto
    description: Compare negli ID dei sensori. Quello predefinito è roof.
network:
  8765/tcp: La pagina di stato e la previsione, senza password, per i programmi su altri computer
