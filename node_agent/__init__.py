"""The sensing node: IQ in, one report per epoch and channel out."""
