"""Measures the live service from outside, as a subscriber in another process sees it.

python scripts/bench_service.py CLIP_1080P      rates, latency, overhead and camera count; about 2 minutes
python scripts/bench_service.py --soak [MINUTES]  memory and accounting under faults; 15 minutes by default
"""

import argparse
import contextlib
import http.server
import itertools
import json
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import timeit
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
import psutil
import zmq

import unspeck

Record = dict[str, Any]

ANY_PORT = "127.0.0.1:0"
NOISE = ("--noise", "spn:0.2")
SETTLING_SECONDS = 1
MOST_CAMERAS = 24


def start(*arguments: object, log: Any = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-m", "unspeck", *map(str, arguments)], stderr=log)


@contextlib.contextmanager
def serving(*arguments: object) -> Iterator[tuple[int, dict[str, str]]]:
    """The process id and the addresses of a running service."""
    with tempfile.NamedTemporaryFile() as log:
        service = start("serve", *arguments, "--http", ANY_PORT, "--publish", ANY_PORT, log=log)
        try:
            while "http:" not in (text := Path(log.name).read_text()):
                if service.poll() is not None:
                    sys.exit(text)
                time.sleep(0.1)
            yield service.pid, dict(re.findall(r"^(\w+): +(\w+://\S+)", text, re.MULTILINE))
        finally:
            service.terminate()
            service.wait()


def observe(seconds: float, *arguments: object) -> list[Record]:
    with serving(*arguments, "--loop") as (_, addresses), unspeck.Subscriber(addresses["publish"]) as subscriber:
        began = subscriber.receive(120)[1]["captured"] + SETTLING_SECONDS
        records = []
        while (stats := subscriber.receive(30)[1])["captured"] < began + seconds:
            records.append(stats)
        return [stats for stats in records if stats["captured"] >= began]


def row(case: str, records: list[Record], seconds: float) -> bool:
    """Print a case, and tell whether it held: no drops, and p99 latency under a frame period."""
    streams = [
        [stats for stats in records if stats["stream"] == name] for name in {stats["stream"] for stats in records}
    ]
    drops = sum(stream[-1]["dropped"] - stream[0]["dropped"] for stream in streams)
    latency = np.array([stats["latency_ms"] for stats in records])
    work, testing = (
        np.array([sum(stats["stages_ms"].get(stage, 0) for stage in stages) for stats in records])
        for stages in (["filter"], ["noise", "measure"])
    )
    period = records[-1]["deadline_ms"]
    held = not drops and np.percentile(latency, 99) < period
    figures = (*np.percentile(latency, (50, 99)), period, *np.median([work, testing, latency - work - testing], axis=1))
    cells = [case, f"{len(records) / len(streams) / seconds:.1f}", drops, *(f"{figure:.1f}" for figure in figures)]
    cells += [f"{np.mean([stats['economy'] > 0 for stats in records]):.0%}", "yes" if held else "no"]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    return held


def write_camera_clip(clip: Path, path: Path) -> None:
    """720p H.264 as an IP camera sends it, so that decoding is part of the load."""
    with av.open(clip) as source, av.open(path, "w") as output:
        stream = output.add_stream("libx264", 25, {"preset": "veryfast", "tune": "zerolatency", "g": "50"})
        stream.width, stream.height, stream.bit_rate = 1280, 720, 3_000_000
        for frame in itertools.islice(source.decode(video=0), 100):
            output.mux(
                stream.encode(
                    av.VideoFrame.from_ndarray(frame.to_ndarray(width=1280, height=720, format="yuv420p"), "yuv420p")
                )
            )
        output.mux(stream.encode(None))


def benchmark(clip: Path, seconds: float) -> None:
    print(
        "| case | fps | drops | p50 ms | p99 ms | period ms | filter ms | noise and PSNR ms | service ms "
        "| stepped down | holds |"
    )
    print("|---" * 11 + "|")
    row("the clip, iric, 20% noise", observe(2 * seconds, clip, "-f", "iric", *NOISE), 2 * seconds)
    row("the clip at 30 fps, auto, 20% noise", observe(2 * seconds, clip, "--fps", 30, *NOISE), 2 * seconds)
    row("the clip at 30 fps, auto, clean", observe(seconds, clip, "--fps", 30), seconds)
    with tempfile.TemporaryDirectory() as folder:
        write_camera_clip(clip, camera := Path(folder, "camera.mp4"))
        holds, fails, count = 0, MOST_CAMERAS + 1, 4
        while fails - holds > 1:
            case = f"{count} 720p25 H.264 cameras, auto, 20% noise"
            if row(case, observe(seconds, *[camera] * count, *NOISE), seconds):
                holds = count
            else:
                fails = count
            count = min(2 * count, (holds + fails) // 2)
    with av.open(clip) as source:
        planes = next(source.decode(video=0)).to_ndarray(format="yuv420p")
    cv2.setNumThreads(1)
    median_ms = 1e3 * min(timeit.repeat(lambda: cv2.medianBlur(planes, 5), number=1, repeat=20))
    print(f"\n{psutil.cpu_count()} cores hold {holds} such cameras, whose frames all fall due at the same moment.")
    print(f"In the same run, OpenCV's 5x5 median took {median_ms:.1f} ms for a frame of the clip, on one thread.")


class UnsteadyCamera(http.server.BaseHTTPRequestHandler):
    """MJPEG that changes size, then by turns hangs up or falls silent."""

    connections = itertools.count()

    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        with contextlib.suppress(OSError):
            for index in range(200):
                image = np.random.default_rng(index).integers(100, 140, (90 + 30 * (index // 70), 160), np.uint8)
                data = cv2.imencode(".jpg", image)[1].tobytes()
                self.wfile.write(
                    b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (len(data), data)
                )
                time.sleep(0.1)
            time.sleep(next(self.connections) % 2 * 7)

    def log_message(self, *_: object) -> None:
        pass


def faults(addresses: dict[str, str], stack: contextlib.ExitStack) -> Iterator[None]:
    """Causes one fault at each step, for ever."""
    api = f"{addresses['http']}/api/streams/demo"
    commands = {
        "worker": ("worker", addresses["workers"]),
        "sender": ("send", "demo:", addresses["listen"], "--name", "pushed", "--fps", 10),
    }
    victims = {role: start(*command) for role, command in commands.items()}
    stack.callback(lambda: [victim.kill() for victim in victims.values()])
    for chain in itertools.cycle(["iric", "asf2,tmedian", "auto"]):
        for role, command in commands.items():
            yield
            victims[role].kill()
            victims[role].wait()
            victims[role] = start(*command)
        yield
        victims["worker"].send_signal(signal.SIGSTOP)
        time.sleep(3)
        victims["worker"].send_signal(signal.SIGCONT)
        yield
        with zmq.Context.instance().socket(zmq.DEALER) as stranger:
            stranger.connect(addresses["listen"])
            for size in range(200):
                stranger.send_multipart([b"{" * size, bytes(100 * size)])
        with unspeck.Subscriber(addresses["publish"]) as stalled:
            stalled.receive(30)
            yield
        urllib.request.urlopen(
            urllib.request.Request(f"{api}/filter", json.dumps({"filter": chain}).encode(), method="PUT")
        ).close()
        with urllib.request.urlopen(f"{api}/video.mjpeg?fps=2"):  # a viewer that never reads
            yield


def soak(minutes: float) -> None:
    camera = http.server.ThreadingHTTPServer(("127.0.0.1", 0), UnsteadyCamera)
    threading.Thread(target=camera.serve_forever, daemon=True).start()
    sources = ("demo:", f"unsteady=http://127.0.0.1:{camera.server_port}/", "--fps", 10)
    with contextlib.ExitStack() as stack:
        pid, addresses = stack.enter_context(serving(*sources, *NOISE, "--listen", ANY_PORT, "--workers", ANY_PORT))
        survivor = start("worker", addresses["workers"])
        stack.callback(survivor.kill)
        service, worker = psutil.Process(pid), psutil.Process(survivor.pid)
        print(
            "| minute | faults | service MiB | worker MiB | threads | open files "
            "| delivered | dropped | pending | refused |"
        )
        print("|---" * 10 + "|")
        began, rows = time.monotonic(), 0
        for count, _ in enumerate(stack.enter_context(contextlib.closing(faults(addresses, stack)))):
            time.sleep(8)
            if (elapsed := (time.monotonic() - began) / 60) >= minutes * (rows + 1) / 10:
                with urllib.request.urlopen(f"{addresses['http']}/api/streams") as response:
                    state = json.load(response)
                cells = [f"{elapsed:.1f}", count, *(process.memory_info().rss >> 20 for process in (service, worker))]
                cells += [service.num_threads(), service.num_fds()]
                cells += [
                    sum(stream[key] for stream in state["streams"]) for key in ("delivered", "dropped", "pending")
                ]
                print("| " + " | ".join(map(str, [*cells, sum(state["refused"].values())])) + " |", flush=True)
                rows += 1
            if elapsed >= minutes:
                break


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("clip", nargs="?", type=Path, help="1080p footage")
    what.add_argument("--soak", nargs="?", type=float, const=15, metavar="MINUTES")
    parser.add_argument("--seconds", type=float, default=8, help="for each case; the first two take twice as long")
    options = parser.parse_args()
    if options.clip:
        benchmark(options.clip, options.seconds)
    else:
        soak(options.soak)
