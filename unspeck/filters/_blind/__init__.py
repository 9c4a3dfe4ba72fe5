"""The presets, and the stages that find damage unaided."""
