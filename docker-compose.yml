# docker compose up --build              then open http://127.0.0.1:8470
# docker compose up --scale worker=4     for more workers
#
# --insecure is safe here only because the ports are published on loopback. See docs/deployment.md before you change that.

x-unspeck: &unspeck
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["kernels:/cache"]

services:
  service:
    <<: *unspeck
    command:
      - serve
      - --noise=spn:0.2 # test damage for the demo source; remove it for real cameras
      - --http=0.0.0.0:8470
      - --publish=tcp://0.0.0.0:5470
      - --listen=tcp://0.0.0.0:5471
      - --workers=tcp://0.0.0.0:5472
      - --insecure
    ports:
      - 127.0.0.1:8470:8470
      - 127.0.0.1:5470:5470
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8470/healthz')"]
      interval: 10s
      start_period: 90s

  # Any part may start first, so none depends on another.
  worker:
    <<: *unspeck
    command: [worker, "tcp://service:5472", --touch=/tmp/connected]
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD, python, -c, "import os, time; assert time.time() - os.path.getmtime('/tmp/connected') < 10"]
      interval: 10s
      start_period: 30s

  source:
    <<: *unspeck
    command: [send, "demo:", "tcp://service:5471"]

volumes:
  kernels:
