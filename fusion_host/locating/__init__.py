"""Gives each event and emission a fix, beside the deciding and never in its way."""
