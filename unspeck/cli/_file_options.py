"""Options of the commands that write video files."""

from typing import Annotated

import typer

Codec = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Such as h264, hevc, vp9, av1, ffv1 or prores.", show_default="by extension"),
]
Crf = Annotated[
    float | None, typer.Option(min=0, help="Quality; lower is better and larger.", show_default="visually lossless")
]
Preset = Annotated[
    str | None, typer.Option(metavar="NAME", help="Encoder speed, from ultrafast to veryslow.", show_default="medium")
]
Lossless = Annotated[bool, typer.Option("--lossless", help="Store every sample exactly.")]
