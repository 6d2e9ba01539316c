"""One module for each subcommand of `mlsf`."""
