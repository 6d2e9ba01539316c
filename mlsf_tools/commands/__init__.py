"""The subcommands of `mlsf`. A command function's docstring is its text in `--help`."""
