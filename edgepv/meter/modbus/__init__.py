"""Meters that are read over Modbus TCP: one register, or a SunSpec device."""
