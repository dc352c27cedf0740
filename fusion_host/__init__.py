"""The fusion host: reports in, one decision per epoch and channel out."""
