"""Reads the wire format with no help from unspeck: python examples/plain_subscriber.py tcp://127.0.0.1:5470 demo"""

import json
import sys

import numpy as np
import zmq

endpoint, stream = sys.argv[1:]
socket = zmq.Context().socket(zmq.SUB)
socket.connect(endpoint)
socket.subscribe(f"frames/{stream}/")
while True:
    topic, text, *planes = socket.recv_multipart()
    header = json.loads(text)
    assert header["version"] == 1
    layout = header["pictures"][0]
    size = 1 if layout["bits"] == 8 else 2
    shape, strides = (layout["height"], layout["width"]), (layout["strides"][0] * size, size)
    luma = np.ndarray(shape, f"<u{size}", planes[0], strides=strides)
    print(header["stats"]["seq"], luma.shape, luma.mean(), flush=True)
