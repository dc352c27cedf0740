"""What was decided, and the events in it. A host, a consensus node and replay all keep one.

`log` stores decisions, and `events` groups them; neither imports the other. `recorder` joins them.
"""
