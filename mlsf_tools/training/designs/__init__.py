"""The networks that `mlsf train` can train, each with its targets and its loss."""
