"""HTTP: the dashboard, the JSON API, previews and Prometheus metrics."""

from pathlib import Path

STATIC = Path(__file__).parent / "static"
