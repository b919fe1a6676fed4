"""`report`: write a stored run, or all of one patient's, as one printable page."""

import logging
import os
from argparse import Namespace

from dcmstream import InputError, open_run, summarise_patient
from dcmstream._interface import Report, create, patient_page
from dcmstream_services.commands import configure

logger = logging.getLogger(__name__)


def _page(options: Namespace) -> str:
    asked = configure(options).evidence
    if len(options.run) == 1:
        with open_run(options.run[0]) as run:
            return Report(run, asked, options.onset_zone, options.exact).page()
    if asked.epochs or asked.baseline or asked.groups:
        raise InputError("Epochs, a baseline and groups belong to one run. Report it by itself.")
    patient = summarise_patient(options.run, onset_zone=options.onset_zone, exact=options.exact)
    return patient_page(patient)


def report(options: Namespace) -> None:
    is_new = not os.path.lexists(options.html)
    with create(options.html) as file:
        try:
            file.write(_page(options).encode())
        except BaseException:
            if is_new:
                file.close()
                options.html.unlink()
            raise
    logger.info("Wrote %s.", options.html)
