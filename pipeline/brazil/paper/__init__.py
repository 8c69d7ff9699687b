"""The experiments of the paper that the model comes from."""
