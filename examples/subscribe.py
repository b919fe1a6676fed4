"""Print each direct link as it is published: python subscribe.py [tcp://127.0.0.1:5556]"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("window/")
socket.subscribe("network/")  # from --engine network


def links(window):
    """Yield each link's source, target and probability."""
    if found := window.get("links"):
        yield from zip(found["source"], found["target"], found["probability"], strict=True)
        return
    pairs = window["pairs"]
    for k, direct in enumerate(pairs["direct"]):
        if direct and pairs["converged"][k] and pairs["misfit"][k] <= 3:  # not a poor fit
            yield pairs["a"][k], pairs["b"][k], direct[0]
            yield pairs["b"][k], pairs["a"][k], direct[1]


while topic := socket.recv():
    window = socket.recv_json()
    names = window["channels"]
    for source, target, probability in links(window):
        if probability > 0.95:
            print(f"{window['t_end']:g} s: {names[source]} -> {names[target]}", flush=True)
