"""What every output section has in common."""

import os

from ...fusion import Plan
from ..errors import RigKeyError
from ..schema import Table


class OutputTable(Table):
    def check(self, plan: Plan) -> None:
        """Raise RigKeyError if the section does not fit the rig's values."""


def secret(key: str, variable: str | None) -> str | None:
    """The secret in an environment variable. Read when an output starts, so that `check` needs none."""
    if variable is None:
        return None
    if not os.environ.get(variable):
        # The name is not echoed: a common slip is to put the secret itself there.
        raise RigKeyError(key, "the environment variable that it names is not set")
    return os.environ[variable]
