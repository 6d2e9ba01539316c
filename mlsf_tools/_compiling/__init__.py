"""`mlsf compile`: finds the signatures that the stages call their kernels with, and builds them."""
