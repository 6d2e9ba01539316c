"""`mlsf parameters`."""

from typing import Annotated

from typer import Option, echo


def parameters(
    markdown: Annotated[bool, Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """Print a config file with every setting at its default."""
    from mlsf_tools import reference

    echo(reference.markdown_page() if markdown else reference.default_yaml(), nl=False)
