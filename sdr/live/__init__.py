"""Real radios. A connection delivers samples, the clock stamps them and `source` queues them."""
