"""Whether the asked false-alarm rate holds on recordings."""
