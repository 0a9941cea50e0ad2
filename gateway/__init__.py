"""Field I/O: Modbus, modems, MQTT and device profiles. Bytes in, readings out."""
