"""Pushes what OpenCV reads from a camera or a file: python examples/send.py tcp://127.0.0.1:5471 0"""

import sys

import cv2

import unspeck

endpoint, source = sys.argv[1:]
is_camera = source.isdigit()
capture = cv2.VideoCapture(int(source) if is_camera else source)
with unspeck.Sender(endpoint, "opencv", lossless=not is_camera) as sender:
    while capture.grab():
        sender.send(capture.retrieve()[1])
