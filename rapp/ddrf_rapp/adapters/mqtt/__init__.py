"""MQTT, the rApp's own channel. docs/mqtt.md has the topics."""
