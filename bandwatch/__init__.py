"""What nodes and hosts share: the maths, the simulation, messages, settings and the MQTT link."""

__version__ = "0.2.0"
