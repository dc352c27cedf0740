"""Real radios. A link delivers raw samples, the clock stamps them and the source queues them."""
