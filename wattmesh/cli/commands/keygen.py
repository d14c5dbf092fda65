"""`wattmesh keygen`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="For the two files.")] = Path(),
) -> None:
    """Make a site's own key pair, and print the public half."""
    from wattmesh.bundles.key_files import PUBLIC_FILE, SECRET_FILE, make_key_files

    print(make_key_files(folder).public)
    print(
        f"Keep {folder / SECRET_FILE} at this site. Send {folder / PUBLIC_FILE} to whoever runs "
        "`wattmesh deploy`, for its --public-key option.",
        file=sys.stderr,
    )
