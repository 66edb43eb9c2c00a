"""The broker's and the database's settings, and the dashboard, on the real servers."""

import json
import re
import subprocess

import pytest
from paho.mqtt import MQTTException
from paho.mqtt.publish import single

from support import ROOT
from support.rigs import example
from support.servers import Mosquitto, program
from support.subscriber import Subscriber
from support.waiting import wait_for

DEPLOY = ROOT / "deploy"


class DeployedMosquitto(Mosquitto):
    def command(self):
        command = super().command()
        passwords = self.folder / "rigfuse.passwd"
        passwords.write_text("holdup:one\nriser:two\ndisplay:three\n")
        subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
        (self.folder / "rigfuse.acl").write_text((DEPLOY / "mosquitto/rigfuse.acl").read_text())
        settings = (DEPLOY / "mosquitto/rigfuse.conf").read_text().replace("/etc/mosquitto", str(self.folder))
        (self.folder / "mosquitto.conf").write_text("user root\n" + settings.replace("1883", str(self.port)))
        return command


def test_a_rig_publishes_its_own_topics_and_nobody_else_can(tmp_path, processes, monkeypatch):
    monkeypatch.setenv("PASSWORD", "one")
    with DeployedMosquitto(tmp_path / "broker") as broker:
        display = Subscriber(broker.port)
        display.client.username_pw_set("display", "three")
        with display:
            forged = {
                "topic": "rigfuse/holdup/value/p1",
                "payload": "forged",
                "hostname": "127.0.0.1",
                "qos": 1,
            }
            with pytest.raises(MQTTException, match="uthorized"):
                single(**forged, port=broker.port)
            for user, password in (("riser", "two"), ("display", "three")):
                single(**forged, port=broker.port, auth={"username": user, "password": password})
            outputs = f'[mqtt]\nurl = "{broker.url}"\nusername = "holdup"\npassword_env = "PASSWORD"'
            processes.start("run", example("holdup", tmp_path, outputs))
            wait_for(lambda: display.scans)
        assert b"forged" not in [message.payload for message in display.messages]


def test_every_query_of_the_dashboard_returns_data_from_the_demo(processes, influxdb):
    influxdb.query("DROP DATABASE rigs")
    influxdb.query((DEPLOY / "influxdb/setup.influxql").read_text())
    demo = processes.start("demo", "--influxdb", influxdb.url)
    wait_for(
        lambda: influxdb.query("SELECT seq FROM rigfuse WHERE seq > 25 AND quality = 0"), "the demo's scans"
    )
    assert demo.stop() == 0

    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    variables = [each["query"] for each in dashboard["templating"]["list"] if each["type"] == "query"]
    panels = [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
    chosen = {
        "${rig:regex}": "holdup",
        "${quantity:regex}": r"column\.water_holdup",
        "$timeFilter": "time > now() - 30m",
        "$__interval": "1s",
    }
    answers = [
        influxdb.query(re.sub(r"\$\{.*?\}|\$\w+", lambda found: chosen[found[0]], q))
        for q in variables + panels
    ]
    rigs, quantities, quality, rate, means, bands, newest = answers
    assert [row["value"] for row in rigs] == ["holdup"]
    assert "column.water_holdup" in {row["value"] for row in quantities}
    assert (
        0 in {row["max"] for row in quality} and 0 < max(row["non_negative_derivative"] for row in rate) <= 10
    )
    middle = {row["time"]: row["mean"] for row in means}
    filled = [row for row in bands if row["upper"]]
    assert filled and all(row["lower"] < middle[row["time"]] < row["upper"] for row in filled)
    assert {row["quantity"] for row in newest} == {row["value"] for row in quantities}
