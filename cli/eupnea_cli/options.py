"""Options that several subcommands share."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from eupnea.clock import Clock

if TYPE_CHECKING:
    from eupnea_gateway.bluetooth import Backends


def _config_path(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path:
    from eupnea_gateway.config import default_config_path

    return path or default_config_path()


def _backends(context: click.Context, parameter: click.Parameter, address: str | None) -> "Backends | None":
    if address is None:
        return None
    from eupnea_sim.loopback import backends

    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise click.BadParameter(f"{address!r} is not HOST:PORT")
    return backends(host, int(port))


config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="EUPNEA_GATEWAY_CONFIG",
    callback=_config_path,
    help="The gateway's TOML file.  [default: gateway.toml in the user's configuration folder]",
)
simulator_option = click.option(
    "--simulator", "backends", metavar="HOST:PORT", callback=_backends, help="Use `eupnea simulate` as the radio."
)
# Hidden: only the demo and the tests run on a fast clock, and every process must get the same one.
clock_option = click.option("--demo-clock", "clock", type=Clock.parse, default=str(Clock()), hidden=True)
