"""`bounds`: which parameters a planned evoked recording can estimate."""

import itertools
import json
import math
from argparse import Namespace

from dcmstream import erp
from dcmstream._interface import printable
from dcmstream_services.commands.plot_file import check_plot, save_plot


def bounds(options: Namespace) -> None:
    check_plot(options.plot)
    result = erp.bounds(options.config, snr_db=options.snr_db, rate=options.rate)
    if options.json:
        rows = result.normalised.reshape(-1, len(result.parameters)).tolist()
        grid = [
            {
                "snr_db": snr_db,
                "rate": rate,
                "normalised_bound": [x if math.isfinite(x) else None for x in row],
            }
            for (snr_db, rate), row in zip(
                itertools.product(result.snr_db, result.rate), rows, strict=True
            )
        ]
        names = {"parameters": result.parameters, "values": result.values.tolist()}
        print(json.dumps({**names, "units": result.units, **grid[0], "grid": grid}))
    else:
        print("\n".join(map(printable, str(result).splitlines())))
    if options.plot:
        save_plot(erp.plot(result), options.plot)
