"""One module for each line of `config.meter_kinds.KINDS`, loaded when a config names it.

Each has `open_source(config, meter, feed) -> Source` (see `meter.feed`), except `mqtt`, whose
messages come over the site's one connection to its broker.
"""
