"""Starts the server, the simulator and the gateway, each as a user would."""

import json
import os
import secrets
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import httpx
import tomli_w

from eupnea_cli.demo.processes import DemoError, Processes
from eupnea_gateway.config import BedsideConfig, Config, DeviceConfig, ServerConfig, write_config

_USUAL_PORT: Final = 8000
_EVERY_ADDRESS: Final = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Server:
    url: str
    admin_token: str
    certificate: Path | None = None
    is_own: bool = True

    def client(self) -> httpx.Client:
        return httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={"Authorization": f"Bearer {self.admin_token}"},
            verify=ssl.create_default_context(cafile=self.certificate) if self.certificate else True,
            timeout=60,
            trust_env=False,
        )


def running_server(url: str) -> Server:
    if not (token := os.environ.get("EUPNEA_ADMIN_TOKEN")):
        raise DemoError("--server needs an admin token of that server in EUPNEA_ADMIN_TOKEN")
    return Server(url.rstrip("/"), token, is_own=False)


def start_server(processes: Processes, *, host: str, port: int | None, tls: bool) -> Server:
    data_dir, token = processes.folder / "server", secrets.token_hex(20)
    arguments = ["serve", "--host", host, "--port", port or _usual_port_or_any(host), "--data-dir", data_dir]
    processes.start("server", [*arguments, *(["--tls"] if tls else [])], EUPNEA_ADMIN_TOKEN=token)
    # Until the server says that it has the port, a request might reach another program that holds it.
    port = int(processes.wait_for_line("server", r"Serving on \S+:(\d+)")[1])
    url = httpx.URL(scheme="https" if tls else "http", host=_EVERY_ADDRESS.get(host, host), port=port)
    server = Server(str(url), token, data_dir / "tls" / "certificate.pem" if tls else None)
    with server.client() as api:
        processes.wait_for("the server", lambda: _answers(api))
    return server


def start_simulator(processes: Processes, scenario: dict[str, Any]) -> int:
    """Returns its port."""
    path = processes.folder / "scenario.toml"
    path.write_text(tomli_w.dumps(scenario), encoding="utf-8")
    processes.start("simulator", ["simulate", path, "--port", 0, "--json"])
    return int(json.loads(processes.wait_for_line("simulator", r"^\{.*")[0])["port"])


def start_gateway(
    processes: Processes, server: Server, token: str, simulator_port: int, devices: list[DeviceConfig]
) -> None:
    path = processes.folder / "gateway.toml"
    uplink = ServerConfig(server.url, token, ca_file=str(server.certificate or ""))
    write_config(path, Config(uplink, data_dir="gateway", bedside=BedsideConfig(sound=False), devices=devices))
    processes.start("gateway", ["gateway", "run", "--config", path, "--simulator", f"127.0.0.1:{simulator_port}"])


def _usual_port_or_any(host: str) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with suppress(OSError, TypeError), socket.create_server((host, _USUAL_PORT), family=family):
        return _USUAL_PORT
    return 0


def _answers(api: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return api.get("/tokens").is_success
    return False
