"""Print each direct link as it is published: python subscribe.py [tcp://127.0.0.1:5556]"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("window/")
while topic := socket.recv():
    window = socket.recv_json()
    names, pairs = window["channels"], window["pairs"]
    for k, (a, b) in enumerate(zip(pairs["a"], pairs["b"], strict=True)):
        if not pairs["converged"][k] or pairs["misfit"][k] > 3:  # no result, or a poor fit
            continue
        _, a_to_b, b_to_a, both = pairs["probability"][k]  # for the pair alone
        direct = pairs["direct"][k] if pairs["direct"] else (a_to_b + both, b_to_a + both)
        for source, target, probability in ((a, b, direct[0]), (b, a, direct[1])):
            if probability > 0.95:
                print(f"{window['t_end']:g} s: {names[source]} -> {names[target]}", flush=True)
