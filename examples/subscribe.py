"""Print each strong link as it is published: python subscribe.py [tcp://127.0.0.1:5556]"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("window/")
while topic := socket.recv():
    window = socket.recv_json()
    names, pairs = window["channels"], window["pairs"]
    for a, b, p in zip(pairs["a"], pairs["b"], pairs["probability"], strict=True):
        for source, target, one_way in ((a, b, 1), (b, a, 2)):
            if p and p[one_way] + p[3] > 0.95:  # p is of none, a to b, b to a, and both
                print(f"{window['t_end']:g} s: {names[source]} -> {names[target]}", flush=True)
