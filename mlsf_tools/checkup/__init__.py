"""`mlsf doctor`: what is wrong with an installation or a running graph, and how to fix it."""
