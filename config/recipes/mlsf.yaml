# The shipped MLSF. Every other key keeps its default; docs/parameters.md lists them.
network: mlsf
