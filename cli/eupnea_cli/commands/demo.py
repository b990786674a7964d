"""`eupnea demo`: the whole system on this machine, with no hardware."""

import signal
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
from click.core import ParameterSource


@click.command()
@click.option(
    "--replay", type=click.Path(path_type=Path), metavar="FILE", help="Play this recording instead of a ward."
)
@click.option("--speed", type=click.FloatRange(1, 100), default=1, metavar="N", help="Run N times faster, up to 100.")
@click.option("--duration", "duration_s", type=click.FloatRange(0), metavar="S", help="End S real seconds after ready.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on; 0.0.0.0 for a phone.")
@click.option("--port", type=click.IntRange(1, 65535), help="By default 8000, or any port if that one is taken.")
@click.option("--tls", is_flag=True, help="Serve HTTPS, which a phone's motion sensors need.")
@click.option("--server", "server_url", metavar="URL", help="Put the ward on this server; needs EUPNEA_ADMIN_TOKEN.")
@click.option("--no-browser", is_flag=True, help="Do not open the board.")
def command(
    replay: Path | None,
    speed: float,
    duration_s: float | None,
    host: str,
    port: int | None,
    tls: bool,
    server_url: str | None,
    no_browser: bool,
) -> None:
    """Run a server, a gateway and a simulated ward.

    Everything is kept in a temporary folder and deleted at the end. Ctrl-C stops it.
    """
    source = click.get_current_context().get_parameter_source
    if server_url and any(source(name) is not ParameterSource.DEFAULT for name in ("speed", "host", "port", "tls")):
        raise click.UsageError("--speed, --host, --port and --tls are for the demo's own server, so not for --server.")
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from eupnea_cli.demo.parts import running_server, start_server
        from eupnea_cli.demo.run import run_demo

        server = running_server(server_url) if server_url else partial(start_server, host=host, port=port, tls=tls)
        run_demo(server, replay, speed, duration_s, open_browser=not no_browser)
