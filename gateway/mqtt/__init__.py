"""Takes what devices publish from an MQTT broker."""
