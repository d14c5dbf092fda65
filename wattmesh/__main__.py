"""The entry point, kept apart so that Ctrl-C during the imports shows no traceback."""

import sys


def main() -> None:
    try:
        from wattmesh.cli import app

        app.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
