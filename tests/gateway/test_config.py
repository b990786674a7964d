"""A configuration on a gateway's disk must mean the same in every later release."""

from pathlib import Path

import platformdirs
import pytest

from eupnea.clock import Clock
from eupnea_gateway.config import (
    BedsideConfig,
    BluetoothConfig,
    ServerConfig,
    default_config_path,
    load_config,
    write_config,
)
from eupnea_gateway.drivers.registry import make_driver

FIRST_RELEASE = Path(__file__).with_name("config_v1.toml")


def test_every_key_of_the_first_release_keeps_its_meaning():
    config, folder = load_config(FIRST_RELEASE), FIRST_RELEASE.parent
    assert (config.outbox_path, config.outbox_cap_mb) == (folder / "data/outbox.sqlite3", 500)
    assert config.server == ServerConfig("https://ward.example:8000", "secret", str(folder / "ward-ca.pem"))
    assert config.bluetooth == BluetoothConfig(adapter="hci1", connect_assigned=False)
    assert config.bedside == BedsideConfig(when="always", sound=False, command=["buzzer", "--loud"])
    assert (config.devices[0].address, config.devices[0].id) == ("C0:FF:EE:00:00:01", "strap-7")
    *_, packets, lines = (make_driver(device, None, Clock()) for device in config.devices)
    assert (packets.baud, lines.baud) == (19200, 115200)


def test_what_a_file_leaves_out_keeps_its_default(tmp_path):
    """A new default folder would strand an outbox, and a new default id would take a sensor off its patient."""
    path = tmp_path / "gateway.toml"
    path.write_text('[server]\nurl = "https://ward.example"\ntoken = "secret"\n[[devices]]\naddress = "c0:ff"')
    config = load_config(path)
    assert default_config_path() == platformdirs.user_config_path("eupnea") / "gateway.toml"
    assert config.outbox_path == platformdirs.user_data_path("eupnea") / "gateway/outbox.sqlite3"
    assert (config.outbox_cap_mb, config.server.ca_file) == (4000, "")
    assert config.bluetooth == BluetoothConfig(adapter=None, connect_assigned=True)
    assert config.bedside == BedsideConfig(when="offline", sound=True, command=[])
    assert [(device.id, device.driver) for device in config.devices] == [("c0:ff", "eupnea")]


@pytest.mark.parametrize("when", ["offline", "always", "never"])
def test_a_written_file_reads_back(tmp_path, when):
    config = load_config(FIRST_RELEASE)
    config.bedside.when = when
    write_config(tmp_path / "gateway.toml", config)
    assert load_config(tmp_path / "gateway.toml") == config
