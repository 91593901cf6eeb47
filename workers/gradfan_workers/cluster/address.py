"""Where a Ray head is, and whether anything answers there."""

import contextlib
import ipaddress
import socket
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from gradfan_core.errors import ConfigError

DEFAULT_PORT = 6379


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        advice = f"the Ray address {text!r} must be HOST:PORT of the head, such as head.example:6379"
        try:
            parts = urlsplit("//" + text.strip())
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise ConfigError(advice) from None
        if not host or parts.netloc != text.strip() or " " in host or host in ("auto", "local") or port == 0:
            raise ConfigError(advice)
        return cls(host, port or DEFAULT_PORT)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def connection_error(self, timeout: float = 3) -> OSError | None:
        """Why no connection can be made, or None if one can. Ray would retry for minutes without a word."""
        try:
            socket.create_connection(self, timeout).close()
        except OSError as error:
            return error
        return None

    def await_hang_up(self, seconds: float) -> None:
        """Returns after so long, or as soon as the head dies, which polling could miss if it is restarted."""
        with contextlib.suppress(OSError), socket.create_connection(self, seconds) as connection:
            while connection.recv(4096):
                pass

    def refuses(self) -> bool:
        """Whether the machine is there and the head surely is not. Silence could be a passing fault."""
        return isinstance(self.connection_error(timeout=0.3), ConnectionRefusedError)


def is_local(host: str) -> bool:
    """Whether the host is this machine, which can bind no other address."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.bind(place)
    except (OSError, UnicodeError):
        return False
    return True
