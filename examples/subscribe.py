"""Receives cleaned frames: python examples/subscribe.py tcp://127.0.0.1:5470"""

import sys

import unspeck

with unspeck.Subscriber(sys.argv[1]) as subscriber:
    for frame, stats in subscriber:
        image = frame.to_ndarray(format="bgr24")
        print(stats["stream"], stats["seq"], image.shape, f"{stats['latency_ms']:.1f} ms", flush=True)
