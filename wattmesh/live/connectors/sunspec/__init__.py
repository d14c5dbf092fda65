"""The SunSpec connector, for a battery on Modbus TCP."""
