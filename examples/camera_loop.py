"""Cleans frames inside an OpenCV loop: python camera_loop.py CAMERA_INDEX|FILE OUT.png"""

import sys

import cv2

import unspeck

source, output = sys.argv[1:]
camera, denoiser = cv2.VideoCapture(int(source) if source.isdigit() else source), unspeck.Denoiser()
for _ in range(100):
    ok, frame = camera.read()
    if not ok:
        break
    cv2.imwrite(output, denoiser(frame))
