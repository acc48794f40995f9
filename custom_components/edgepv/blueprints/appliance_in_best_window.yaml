blueprint:
  name: Start an appliance in the best solar window
  description: >-
    Turn a toggle on when you have loaded the appliance. This automation then starts the appliance
    when edgepv expects the most solar energy for its whole run, and turns the toggle off. It checks
    the forecast every 15 minutes. With no forecast, the appliance starts just in time to finish.
  domain: automation
  input:
    site:
      name: Site
      selector:
        config_entry:
          integration: edgepv
    waiting:
      name: Toggle that says the appliance is waiting
      description: Create a toggle helper for it, such as "Dishwasher is loaded".
      selector:
        entity:
          filter:
            domain: input_boolean
    duration:
      name: How long the appliance runs
      default:
        hours: 2
      selector:
        duration:
    latest:
      name: Finish by
      description: If it is too late for that today, the appliance waits until tomorrow.
      default: "18:00:00"
      selector:
        time:
    start:
      name: What starts the appliance
      selector:
        action:

variables:
  duration: !input duration
  latest: !input latest
  # The time that is left before the appliance has to start.
  spare_s: "{{ (today_at(latest) - timedelta(**duration) - now()).total_seconds() }}"

triggers:
  - trigger: time_pattern
    minutes: /15
  - trigger: state
    entity_id: !input waiting
    to: "on"

conditions:
  - condition: state
    entity_id: !input waiting
    state: "on"
  - "{{ spare_s > -60 }}"

actions:
  # With less than 15 minutes to spare, the appliance starts as late as it can.
  - if: "{{ spare_s > 900 }}"
    then:
      - action: edgepv.get_best_window
        data:
          config_entry_id: !input site
          duration: !input duration
          latest_end: "{{ today_at(latest) }}"
        response_variable: window
        continue_on_error: true
  - variables:
      wait_s: >-
        {{ (as_datetime(window.start) - now()).total_seconds() if window is defined
           else spare_s }}
  - condition: template
    value_template: "{{ wait_s <= 900 }}"
  - delay: "{{ [wait_s, 0] | max }}"
  - condition: state
    entity_id: !input waiting
    state: "on"
  - action: input_boolean.turn_off
    target:
      entity_id: !input waiting
  - sequence: !input start

mode: single
max_exceeded: silent
