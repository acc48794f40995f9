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
