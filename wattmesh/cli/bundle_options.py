"""The options that `agent` and `coordinator` share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Bundle = Annotated[Path, Argument(help="A folder that `wattmesh deploy` wrote under bundles/.")]
State = Annotated[
    Path | None,
    Option(metavar="DIR", help="For its journal, trace and log. Default: BUNDLE/state."),
]
Key = Annotated[
    Path | None, Option(metavar="FILE", help="Its secret key. Default: BUNDLE/key.secret.")
]
Addresses = Annotated[
    list[str] | None,
    Option(metavar="NAME=HOST:PORT", help="Where NAME is, in place of the bundle's. Repeatable."),
]
Http = Annotated[
    str | None,
    Option(
        metavar="HOST:PORT",
        help="For its page, /healthz and /metrics. Default: loopback, on the wall clock only.",
    ),
]
Listen = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Where to listen, in place of the bundle's.")
]
