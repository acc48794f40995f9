"""One module for each line of `config.meter_kinds.KINDS`, loaded when a config names it.

A kind that is polled has a `Reader` (see `meter.polling`). One that keeps a connection has
`open_source(config, meter, feed)` (see `meter.feed`). `mqtt` shares the site's one to its broker.
"""
