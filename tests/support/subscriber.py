"""An MQTT subscriber on a thread of its own, using paho and none of rigfuse."""

import json
import threading

import paho.mqtt.client as paho


class Subscriber:
    def __init__(self, port, topic="rigfuse/#", persistent_as=None):
        self.messages = []
        self.scans = []
        self._subscribed = threading.Event()
        self._port = port
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, persistent_as or "", clean_session=not persistent_as
        )
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._receive

    def _receive(self, client, userdata, message):
        self.messages.append(message)
        if message.topic.count("/") == 2 and message.topic.endswith("/scan"):
            self.scans.append(json.loads(message.payload))

    def on(self, topic):
        return [message for message in list(self.messages) if message.topic == topic]

    @property
    def seqs(self):
        return [scan["seq"] for scan in list(self.scans)]

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        assert self._subscribed.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
