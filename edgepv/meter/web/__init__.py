"""Meters that are asked over HTTP. Each maker's module has a `Reader` (see `meter.polling`)."""
