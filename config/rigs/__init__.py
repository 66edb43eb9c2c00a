"""The commented example rigs: the TOML files beside this one."""

from importlib.resources import files

from ..errors import InputError, quoted, suggestion


def examples() -> list[str]:
    return sorted(
        file.name.removesuffix(".toml") for file in files(__name__).iterdir() if ".toml" in file.name
    )


def example_text(name: str) -> str:
    if name not in examples():
        raise InputError(
            f'"{name}" is not an example. There are: {quoted(examples())}.{suggestion(name, examples())}'
        )
    return (files(__name__) / f"{name}.toml").read_text("utf-8")
