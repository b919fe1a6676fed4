import contextlib
import json
import socket
import threading
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dcmstream
from dcmstream._core.events import Block, Gap, Marker, StreamInfo
from dcmstream._core.messages.base import GapMessage, MarkerMessage
from dcmstream._core.settings.service import Access
from dcmstream._io.keys import connect_subscriber
from dcmstream._registry.codec import decode, encode, json_schema, topic
from dcmstream_services.cluster import ClusterPool
from dcmstream_services.commands.rig import keygen
from dcmstream_services.publisher import Publisher
from dcmstream_services.relay import RelaySource, send_events
from dcmstream_services.sockets import BoundSocket
from tests.ports import free_address
from tests.support import ROOT, wait_for

NOTE = MarkerMessage(time=1.0, duration=0.0, label="onset", stream="bed/1")


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0"])
def test_binding_beyond_loopback_needs_keys_or_a_flag(host):
    with pytest.raises(dcmstream.InputError, match="--insecure"):
        Publisher(f"tcp://{host}:5556", Access())


def test_a_cluster_in_the_clear_is_refused_before_any_connection(monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    with pytest.raises(dcmstream.InputError, match="tls://"):
        ClusterPool(dcmstream.Config(), "tcp://cluster.invalid:8786")


def test_only_a_listed_key_gets_anything(tmp_path):
    for name in ("server", "listed", "unlisted"):
        keygen(Namespace(name=tmp_path / name))
    assert (tmp_path / "server.key_secret").stat().st_mode & 0o077 == 0
    address, access = (
        free_address(),
        Access(key=f"{tmp_path}/server.key_secret", allow=f"{tmp_path}/listed.key"),
    )

    def receive(name):
        keys = (
            {"key": tmp_path / f"{name}.key_secret", "server_key": tmp_path / "server.key"}
            if name
            else {}
        )
        with contextlib.suppress(TimeoutError):
            return next(
                dcmstream.subscribe(address, (), timeout=30 if name == "listed" else 2, **keys)
            )

    with (
        contextlib.closing(Publisher(address, access)) as publisher,
        ThreadPoolExecutor(3) as threads,
    ):
        answers = [threads.submit(receive, name) for name in ("listed", "unlisted", None)]
        while not all(answer.done() for answer in answers):
            publisher.send(NOTE, encode(NOTE))
            time.sleep(0.05)
    assert [answer.result() for answer in answers] == [NOTE, None, None]
    with pytest.raises(dcmstream.InputError, match="would admit anyone"):
        Publisher(address, Access(key=access.key))


def test_a_late_joiner_gets_nothing_of_an_earlier_run():
    address, old = free_address(), msgspec.structs.replace(NOTE, run="first")
    new = GapMessage(t_start=0, t_end=1, reason="splice", run="second")
    with (
        contextlib.closing(Publisher(address, Access())) as publisher,
        ThreadPoolExecutor(1) as late,
    ):
        for message in (old, new):
            publisher.send(message, encode(message))
        first = late.submit(lambda: next(dcmstream.subscribe(address, (), timeout=30)))
        wait_for(lambda: publisher.poll() or first.done())
    assert first.result() == new


def test_an_ipv6_address_is_served_and_reached():
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6) as probe:
            address = f"tcp://[::1]:{probe.getsockname()[1]}"
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    with (
        contextlib.closing(BoundSocket(address, Access(), 10)) as bound,
        zmq.Context() as context,
        connect_subscriber(context, address, None, None) as subscriber,
    ):
        subscriber.subscribe(b"window")
        assert wait_for(bound.new_subscriptions, 5) == (b"window",)


def test_a_streams_name_cannot_reach_into_another_topic():
    assert not topic("window", "bed1/x").startswith(topic("window", "bed1"))
    assert not topic("window", "bed10").startswith(topic("window", "bed1"))


def test_the_relay_reports_lost_blocks_and_restarts_and_ignores_rubbish():
    address, stop, info = free_address(), threading.Event(), StreamInfo("bed", 100.0, ("A",), ("",))
    blocks = [Block(float(k), np.full((1, 100), float(k))) for k in range(4)]
    with (
        contextlib.closing(BoundSocket(address, Access(), 100)) as bound,
        ThreadPoolExecutor(1) as reader,
    ):
        received = reader.submit(list, RelaySource(address, Access(), stop, duration=5).events())
        wait_for(bound.new_subscriptions)
        sent, real = [], bound.socket
        bound.socket = Namespace(send_multipart=sent.append, poll=real.poll)
        send_events([info, Marker(0.5, "go"), *blocks], bound)
        send_events([info, blocks[0]], bound)
        bound.socket = real
        for frames in (
            sent[0],
            [b"samples/x/", b"\x80\x04pickle", b""],
            [b"samples/"],
            sent[1],
            *sent[3:],
        ):
            real.send_multipart(frames)
        events = received.result(30)
    assert (events[0].channels, events[1]) == (("A",), Marker(0.5, "go"))
    assert [e for e in events if isinstance(e, Gap)] == [
        Gap(2, 3, "blocks lost on the way"),
        Gap(4, 4, "acquisition restarted"),
    ]
    assert [(e.t_start, e.data[0, 0]) for e in events if isinstance(e, Block)] == [
        (0, 0),
        (1, 1),
        (3, 3),
        (4, 0),
    ]


def test_a_frozen_subscriber_neither_blocks_nor_starves_the_others():
    address, payload = free_address(), encode(msgspec.structs.replace(NOTE, label=100_000 * "x"))
    with (
        contextlib.closing(Publisher(address, Access())) as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as frozen,
        context.socket(zmq.SUB) as healthy,
    ):
        for subscriber in (frozen, healthy):
            subscriber.rcvhwm, subscriber.rcvtimeo, subscriber.linger = 1, 30_000, 0
            subscriber.connect(address)
            subscriber.subscribe(b"")
            wait_for(publisher._bound.new_subscriptions)
        for _ in range(600):
            publisher.send(NOTE, payload)
            assert healthy.recv_multipart()[1] == payload


@settings(
    derandomize=True, max_examples=300, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
@given(st.integers(0, 140), st.integers(0, 10), st.binary(max_size=10))
def test_a_damaged_message_is_refused_or_round_trips(start, length, patch):
    payload, message = encode(NOTE), NOTE
    with contextlib.suppress(ValueError):
        message = decode(payload[:start] + patch + payload[start + length :])
    assert decode(encode(message)) == message


def test_the_published_schema_is_the_codes():
    assert json.loads((ROOT / "docs" / "messages.schema.json").read_text()) == json_schema()
