"""`rigfuse init`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    example: Annotated[str, typer.Argument(help="The example to start from, such as holdup.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write, or - to print it.")
    ] = Path("rig.toml"),
) -> None:
    """Write a commented rig file to start from."""
    from ..config import InputError
    from ..config.rigs import example_text

    text = example_text(example)
    if str(output) == "-":
        print(text, end="")
        return
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{output}: exists already. Name another file with --output") from None
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    print(
        f"Wrote {output}. Try it with `rigfuse simulate {output}` and, beside that, `rigfuse run {output}`."
    )
