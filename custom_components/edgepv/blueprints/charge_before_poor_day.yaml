blueprint:
  name: Charge the battery from the grid before a poor solar day
  description: >-
    Starts charging in the cheap hours if edgepv expects little energy on the coming day. With no
    forecast, nothing is charged.
  domain: automation
  input:
    forecast:
      name: The coming day's forecast
      description: Choose "Tomorrow" if the cheap hours start before midnight, otherwise "Today".
      selector:
        entity:
          filter:
            domain: sensor
            device_class: energy
    below_kwh:
      name: Charge if the forecast is below
      description: Choose about what your house uses in a day.
      default: 8
      selector:
        number:
          min: 0
          max: 1000
          step: 0.5
          mode: box
          unit_of_measurement: kWh
    cautious:
      name: Judge by the low estimate (P10)
      description: >-
        This charges on many more nights. Turn it on only if an empty battery costs you far more
        than a needless charge.
      default: false
      selector:
        boolean:
    from:
      name: The cheap hours start at
      default: "23:00:00"
      selector:
        time:
    until:
      name: The cheap hours end at
      default: "06:00:00"
      selector:
        time:
    start:
      name: What starts the charging
      selector:
        action:
    stop:
      name: What stops the charging
      description: It runs at the end of the cheap hours, whether or not there was a charge.
      selector:
        action:

variables:
  forecast: !input forecast
  below_kwh: !input below_kwh
  cautious: !input cautious
  kwh: "{{ state_attr(forecast, 'p10_kwh') if cautious else states(forecast) }}"

triggers:
  - trigger: time
    at: !input from
  - trigger: time
    at: !input until
    id: end

actions:
  - choose:
      - conditions: "{{ trigger.id | default('') == 'end' }}"
        sequence: !input stop
      - conditions: "{{ is_number(kwh) and kwh | float < below_kwh }}"
        sequence: !input start
