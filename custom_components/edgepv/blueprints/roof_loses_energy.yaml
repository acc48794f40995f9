blueprint:
  name: Notify when the roof loses energy
  description: >-
    Tells you when edgepv finds a fault, such as a dead inverter or a failed string, and when a day
    has lost much energy for any reason. A loss that goes on is reported once.
  domain: automation
  input:
    problem:
      name: The sensor "Roof problem"
      selector:
        entity:
          filter:
            domain: binary_sensor
            device_class: problem
    lost:
      name: The sensor "Lost yesterday"
      selector:
        entity:
          filter:
            domain: sensor
            device_class: energy
    above_kwh:
      name: Notify if a day's loss is above
      description: Raise it if a full battery throttles your panels on most sunny days.
      default: 5
      selector:
        number:
          min: 0
          max: 1000
          step: 0.5
          mode: box
          unit_of_measurement: kWh
    notify:
      name: How to tell you
      description: The text is in the variable `message`.
      default:
        - action: persistent_notification.create
          data:
            title: The roof is losing energy
            message: "{{ message }}"
      selector:
        action:

triggers:
  - trigger: state
    entity_id: !input problem
    from: "off"
    to: "on"
    id: problem
  - trigger: numeric_state
    entity_id: !input lost
    above: !input above_kwh

conditions:
  # A sensor that becomes available again after a restart must not notify again.
  - "{{ trigger.from_state is not none and trigger.from_state.state != 'unavailable' }}"

actions:
  - variables:
      message: >-
        {% if trigger.id == 'problem' %}
          {{ trigger.to_state.attributes.warnings | map(attribute='message') | join(' ') }}
        {% else %}
          The roof lost {{ trigger.to_state.state | round(1) }} kWh on
          {{ trigger.to_state.attributes.date }}. edgepv's status page shows why.
        {% endif %}
  - sequence: !input notify

mode: queued
