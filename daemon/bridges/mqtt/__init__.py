"""Events for Home Assistant's automations, over MQTT. Needs the extra `mqtt`."""
