"""`report`: write a stored run as one printable page."""

import logging
import os
from argparse import Namespace

import msgspec

from dcmstream import open_run
from dcmstream._interface import Report, create
from dcmstream_services.commands import configure

logger = logging.getLogger(__name__)


def report(options: Namespace) -> None:
    asked = configure(options).evidence
    given = {name: v for name in ("epochs", "baseline", "groups") if (v := getattr(asked, name))}
    is_new = not os.path.lexists(options.html)
    with open_run(options.run) as run, create(options.html) as file:
        try:
            evidence = msgspec.structs.replace(run.config.evidence, **given)
            file.write(Report(run, evidence, options.onset_zone or "").page().encode())
        except BaseException:
            if is_new:
                file.close()
                options.html.unlink()
            raise
    logger.info("Wrote %s.", options.html)
