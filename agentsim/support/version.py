"""The release, and the versions of stored formats."""

from agentsim.support.errors import InputError

VERSION = "0.3.0"


def check_format(found: object, newest: int, what: object) -> int:
    if type(found) is not int or found < 1:
        raise InputError(f"{what}: its format version is missing or damaged.")
    if found > newest:
        raise InputError(
            f"{what} has format {found}, but this agentsim reads formats up to {newest}. "
            "Upgrade agentsim to open it."
        )
    return found
