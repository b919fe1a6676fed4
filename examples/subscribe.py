"""Print each strong link as it is published: python subscribe.py [tcp://127.0.0.1:5556]"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("window/")
while topic := socket.recv():
    window = socket.recv_json()
    names, pairs = window["channels"], window["pairs"]
    columns = (pairs[name] for name in ("a", "b", "probability", "misfit", "converged"))
    for a, b, p, misfit, converged in zip(*columns, strict=True):
        for source, target, one_way in ((a, b, 1), (b, a, 2)):  # p: none, a to b, b to a, both
            if converged and misfit <= 3 and p[one_way] + p[3] > 0.95:
                print(f"{window['t_end']:g} s: {names[source]} -> {names[target]}", flush=True)
