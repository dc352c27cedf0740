"""The weakest transmitter that a planned network would find."""
