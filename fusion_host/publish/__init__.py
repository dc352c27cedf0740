"""What the host publishes besides decisions: its availability, events and Home Assistant."""
