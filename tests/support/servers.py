"""Real servers, each on a free loopback port in a folder of its own."""

import hashlib
import json
import os
import shutil
import subprocess
from base64 import b64encode
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from . import ROOT
from .ports import free_port, listening
from .waiting import wait_for

http = build_opener(ProxyHandler({}))


def program(name, package=None):
    """The path of a program from Debian. Without it the test skips, or fails under CI."""
    found = shutil.which(name, path=f"{ROOT / '.servers/bin'}:{os.environ['PATH']}:/usr/sbin")
    if not found:
        message = f"{name} is missing. To enable this test: sudo apt-get install {package or name}"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)
    return found


class Server:
    """Can be stopped and started again on the same port and data."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.process = None
        folder.mkdir(exist_ok=True)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log, cwd=self.folder)
        wait_for(lambda: self.process.poll() is not None or self.ready(), type(self).__name__)
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def ready(self):
        return listening(self.port)

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true", first=""):
        super().__init__(folder)
        self.first = first  # settings that must come before the listener
        self.settings = settings
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def command(self):
        # Started as root it would become a user who cannot read this folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        (self.folder / "mosquitto.conf").write_text(
            f"{self.first}\n{user}persistence true\npersistence_location {self.folder}/\n"
            f"max_queued_messages 0\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        return [program("mosquitto"), "-c", "mosquitto.conf"]


def mosquitto_login(username, password):
    """A line of Mosquitto's password file."""
    salt = b"rigfuse-salt"
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, 101)
    return f"{username}:$7$101${b64encode(salt).decode()}${b64encode(digest).decode()}\n"


class HttpServer(Server):
    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def post(self, path, **form):
        with http.open(self.url + path, urlencode(form).encode(), timeout=60) as reply:
            return reply.read()


class InfluxDB(HttpServer):
    """Version 1.6, with a database called `rigs`. With a password, it demands that of the user `admin`."""

    def __init__(self, folder, password=None, http_settings=""):
        super().__init__(folder)
        self.password = password
        self.http_settings = http_settings + ("\nauth-enabled = true" if password else "")

    def command(self):
        (self.folder / "influxdb.conf").write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n'
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n{self.http_settings}\n'
        )
        return [program("influxd", "influxdb"), "run", "-config", "influxdb.conf"]

    def start(self):
        super().start()
        if self.password:
            self.query(f"CREATE USER admin WITH PASSWORD '{self.password}' WITH ALL PRIVILEGES")
        self.query("CREATE DATABASE rigs")

    def query(self, text, database="rigs"):
        """The rows of every series, as dictionaries, with times in microseconds."""
        path = "/query?" + urlencode({"u": "admin", "p": self.password} if self.password else {})
        (result,) = json.loads(self.post(path, q=text, db=database, epoch="u"))["results"]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


class VictoriaMetrics(HttpServer):
    def command(self):
        return [
            program("victoria-metrics"),
            f"-httpListenAddr=127.0.0.1:{self.port}",
            "-storageDataPath=data",
        ]

    def export(self, selector):
        self.post("/internal/force_flush")
        return [
            json.loads(line) for line in self.post("/api/v1/export", **{"match[]": selector}).splitlines()
        ]
