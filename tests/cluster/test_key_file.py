"""The key of served hosts, and what is refused before anything is dialled or started."""

import os
import socket
import stat

import pytest

from skydot import Cluster, ClusterError, InputError
from skydot.cli import run
from skydot.cluster.internal import make_key, read_key


@pytest.fixture
def key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SKYDOT_KEY_FILE", raising=False)
    before = os.umask(0)
    make_key(path := tmp_path / "key")
    os.umask(before)
    return path


def test_a_new_key_is_its_owners_alone_and_is_never_replaced(key):
    text = key.read_text()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert not make_key(key)
    assert (key.read_text(), os.listdir()) == (text, ["key"])
    assert make_key(other := key.with_name("other"))
    assert read_key(key) == read_key(key) != read_key(other)


@pytest.mark.parametrize(
    "change", [str.strip, lambda text: text.replace("\n", "\r\n"), lambda text: "\ufeff" + text]
)
def test_a_key_survives_an_editor(key, change):
    before = read_key(key)
    key.write_bytes(change(key.read_text()).encode())
    assert read_key(key) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda key: key.chmod(0o640), "chmod 600"),
        (lambda key: key.unlink(), "there is no key at"),
        (lambda key: key.write_text("hunter2"), "is not a key file"),
        (lambda key: key.write_text(key.read_text()[:-5]), "is not a key file"),
    ],
)
def test_a_bad_key_file_is_refused_and_not_shown(key, spoil, message):
    secret = key.read_text()[20:40]
    spoil(key)
    with pytest.raises(InputError, match=message) as caught:
        Cluster(address="skydot://127.0.0.1:9", key_file=key)
    assert secret not in str(caught.value)


def test_a_key_in_place_of_its_path_is_not_shown(key, monkeypatch):
    monkeypatch.setenv("SKYDOT_KEY_FILE", text := key.read_text().strip())
    with pytest.raises(InputError, match="not the key itself") as caught:
        Cluster(address="skydot://127.0.0.1:9")
    assert text[-20:] not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"address": "skydot://127.0.0.1:9", "key_file": None}, "SKYDOT_KEY_FILE"),
        ({"address": "skydot://"}, "skydot://HOST or skydot://HOST:PORT"),
        ({"address": "skydot://127.0.0.1:70000"}, "skydot://HOST or skydot://HOST:PORT"),
        ({"address": "skydot://127.0.0.1:9", "ports": 7000}, "ports is for a Ray cluster"),
        ({}, "key_file goes with"),
    ],
)
def test_bad_arguments(key, options, message):
    with pytest.raises(InputError, match=message):
        Cluster(**{"key_file": key} | options)


def test_a_closed_port_and_a_stranger_are_named(key):
    with socket.socket() as other:
        other.bind(("127.0.0.1", 0))
        address = f"skydot://127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(ClusterError, match="the port is closed"):
            Cluster(address=address, key_file=key)
        other.listen()
        with pytest.raises(ClusterError, match="does not answer as a Skydot host"):
            Cluster(address=address, key_file=key)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--host 0.0.0.0", "the address that others reach this host at"),
        ("--join 192.0.2.1", "give --host too"),
        ("--join 127.0.0.1 --key-file absent", "there is no key at absent"),
        ("--join 127.0.0.1:x", "--join must be HOST or HOST:PORT"),
        ("--servers 0", "--servers must be"),
        ("--memory lots", "--memory must be"),
        ("--station a/b", "without '/'"),
        ("--port 70000", "--port must be"),
    ],
)
def test_serve_refuses_bad_options(key, capsys, options, message):
    assert run(["serve", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["key"]
