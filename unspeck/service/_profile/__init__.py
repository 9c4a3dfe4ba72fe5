"""The latency profiler: gathers stats records, sums them up and reports them."""
