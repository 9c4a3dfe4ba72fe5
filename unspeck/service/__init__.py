"""Private. The live service: ZeroMQ, workers, HTTP and the dashboard."""
