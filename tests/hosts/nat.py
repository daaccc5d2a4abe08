"""A master's machine behind NAT. The host "south" of network.py is its router."""

import contextlib
import signal
import subprocess

import network
from network import PREFIX, ip

INSIDE = network.inside("uav")
_ROUTER, _UAV = f"{PREFIX}-south", f"{PREFIX}-uav"


def nft(host, command):
    subprocess.run([*network.inside(host), "nft", *command.split()], check=True)


@contextlib.contextmanager
def behind_nat():
    """The hosts have no route to it, and its firewall drops every incoming connection."""
    ip("netns", "add", _UAV)
    try:
        ip(*f"-n {_ROUTER} link add name radio type veth peer name eth0 netns {_UAV}".split())
        ip("-n", _ROUTER, "address", "add", "10.215.0.1/24", "dev", "radio")
        for name, device in (_ROUTER, "radio"), (_UAV, "eth0"), (_UAV, "lo"):
            ip("-n", name, "link", "set", device, "up")
        _set_address("10.215.0.2")
        forward = "echo 1 > /proc/sys/net/ipv4/ip_forward"
        subprocess.run([*network.inside("south"), "sh", "-c", forward], check=True)
        for host in "south", "uav":
            nft(host, "add table ip t")
        nft("south", "add chain ip t post { type nat hook postrouting priority 100 ; }")
        nft("south", "add rule ip t post oifname eth0 masquerade")
        nft("south", "add chain ip t passing { type filter hook forward priority 0 ; }")
        nft("uav", "add chain ip t incoming { type filter hook input priority 0 ; policy drop ; }")
        nft("uav", "add rule ip t incoming ct state established,related accept")
        yield
    finally:
        network.send("uav", signal.SIGKILL)
        ip("netns", "delete", _UAV)


@contextlib.contextmanager
def dropping(match=""):
    """The router discards the packets that match, without notice."""
    nft("south", f"add rule ip t passing {match} drop")
    try:
        yield
    finally:
        nft("south", "flush chain ip t passing")


def change_addresses():
    """Both the master's own, and the one that the hosts see."""
    _set_address("10.215.0.77")
    ip("-n", _ROUTER, "address", "flush", "dev", "eth0")
    ip("-n", _ROUTER, "address", "add", "10.213.0.77/24", "dev", "eth0")


def _set_address(address):
    ip("-n", _UAV, "address", "flush", "dev", "eth0")
    ip("-n", _UAV, "address", "add", f"{address}/24", "dev", "eth0")
    ip("-n", _UAV, "route", "replace", "10.213.0.0/24", "via", "10.215.0.1")
