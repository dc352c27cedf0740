"""The MQTT link: topics, the connection to a broker, and a broker to embed."""
