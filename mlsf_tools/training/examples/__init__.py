"""Where the training examples come from."""
