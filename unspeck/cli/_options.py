"""Options that several commands share."""

from typing import Annotated, Literal

import typer

Filter = Annotated[str, typer.Option("--filter", "-f", metavar="CHAIN", help="Filter chain; see `unspeck filters`.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads for the filters.", show_default="all cores")]
Noise = Annotated[
    str | None, typer.Option(metavar="KIND:AMOUNT", help="Add test damage first, such as spn:0.2; gives a true PSNR.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the test damage.")]
Metrics = Annotated[
    str | None, typer.Option(metavar="NAMES", help="More metrics for the stats, such as ssim,mae; they need a truth.")
]
ViewName = Literal["clean", "split", "mask", "diff"]  # as in pipelines/_views.py, which would load numpy
VIEW_HELP = "Output the result, or a picture of what changed."
View = Annotated[ViewName, typer.Option(help=VIEW_HELP)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
