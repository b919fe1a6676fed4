"""`fit --engine sparse`: find the network behind a table of time series."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterator

from dcmstream import Config, InputError, sparse
from dcmstream._interface import printable
from dcmstream_services.commands.plot_file import check_plot, save_plot

logger = logging.getLogger(__name__)


def _lines(found: sparse.SparseFit) -> Iterator[str]:
    links = found.links()
    width = max(map(len, [*found.names, "From"]))
    yield (
        f"Links among {len(found.names)} regions: {len(links)}. "
        f"Log evidence over none: {found.log_evidence:.1f}"
    )
    if links:
        yield f"{'From':{width}}    {'To':{width}} {'per second':>11} {'sd':>9} {'probability':>12}"
    for i, j in links:
        yield (
            f"{found.names[j]:{width}} -> {found.names[i]:{width}} "
            f"{found.connectivity[i, j]:11.3g} {found.connectivity_sd[i, j]:9.2g} "
            f"{found.probability[i, j]:12.3f}"
        )


def fit(options: Namespace, config: Config) -> None:
    if options.method:
        raise InputError("--method belongs to the fmri engine. Set method under [sparse] instead.")
    check_plot(options.plot)
    flags = {name: value for name in ("tr", "observation") if (value := getattr(options, name))}
    found = sparse.fit(options.file, config, names=options.channels, **flags)
    if not found.converged:
        logger.warning("The fit did not converge, so do not rely on its links.")
    if not found.directed and found.links():
        logger.warning(
            "The activity changes faster than the scans follow, so directions are uncertain. "
            "Check each link's probability."
        )
    if options.json:
        print(json.dumps({"engine": "sparse", **found.to_dict()}, allow_nan=False))
    else:
        print(*map(printable, _lines(found)), sep="\n")
    if options.plot:
        save_plot(sparse.plot(found), options.plot)
