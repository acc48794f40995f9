get_forecast:
  fields:
    config_entry_id:
      selector:
        config_entry:
          integration: edgepv
    start:
      selector:
        datetime:
    end:
      selector:
        datetime:

get_best_window:
  fields:
    config_entry_id:
      selector:
        config_entry:
          integration: edgepv
    duration:
      required: true
      selector:
        duration:
    earliest_start:
      selector:
        datetime:
    latest_end:
      selector:
        datetime:
