"""`fit --engine fmri`: fit the configuration's network to a run of scans, or compare its rivals."""

import json
import logging
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np

from dcmstream import Config, InputError, fmri
from dcmstream._interface import DECISIVE, printable, scans_for
from dcmstream_services.commands.plot_file import check_plot, save_plot

logger = logging.getLogger(__name__)


def fit(options: Namespace, config: Config) -> None:
    if options.observation:
        raise InputError("--observation belongs to the sparse engine. Leave it out.")
    arguments = scans_for(options.file, config.fmri, options.channels or config.channels)
    arguments |= {name: getattr(options, name) for name in ("tr", "method") if vars(options)[name]}
    check_plot(options.plot)

    result: fmri.Fit | fmri.Comparison
    if len(config.fmri.networks) > 1:
        result = fmri.compare(config=config, **arguments)
        fits = result.fits
    else:
        result = fmri.fit(config=config, **arguments)
        fits = {next(iter(config.fmri.networks), "network"): result}
    for name, one in fits.items():
        if not one.converged:
            logger.warning("The fit of %r did not converge; do not rely on it", name)
        if one.evidence_over_noise < DECISIVE:
            logger.warning("%r explains no more than noise does; check the inputs' timing", name)
    if options.json:
        print(json.dumps(_document(result, fits), allow_nan=False, default=np.ndarray.tolist))
    else:
        print("\n".join(map(printable, _lines(result, fits))))
    if options.plot:
        save_plot(fmri.plot(result), options.plot)


def _document(result: fmri.Fit | fmri.Comparison, fits: dict[str, fmri.Fit]) -> dict[str, Any]:
    """Return the best fit's fields, and those of a comparison."""
    series = ("times", "observed", "predicted")
    plain = {
        name: {key: value for key, value in asdict(one).items() if key not in series}
        for name, one in fits.items()
    }
    name, best = next(iter(plain.items()))
    document = {"engine": "fmri", "network": name, **best}
    if isinstance(result, fmri.Comparison):
        document |= {"winner": result.winner, "probability": result.probability, "fits": plain}
    return document


def _lines(result: fmri.Fit | fmri.Comparison, fits: dict[str, fmri.Fit]) -> list[str]:
    title, best = next(iter(fits.items()))
    width = max(map(len, [*fits, *best.parameters]))
    lines = []
    if isinstance(result, fmri.Comparison):
        lines.append(f"{'Network':{width}} {'log evidence':>13} {'probability':>12}")
        for name, one in fits.items():
            lines.append(
                f"{name:{width}} {one.log_evidence:13.2f} {result.probability[name]:12.3f}"
            )
        lines += [f"Winner: {result.winner or 'none is clear'}", ""]
    lines.append(
        f"{title} ({best.method}): log evidence {best.log_evidence:.2f}, "
        f"{best.evidence_over_noise:+.1f} over noise alone"
    )
    lines.append(f"{'Parameter':{width}} {'estimate':>13} {'sd':>12}")
    lines += [f"{name:{width}} {p.mean:13.3f} {p.sd:12.3f}" for name, p in best.parameters.items()]
    lines += ["", f"{'Region':{width}} {'explained':>13} {'noise sd':>12}"]
    for name, share, noise in zip(best.regions, best.explained, best.noise_sd, strict=True):
        lines.append(f"{name:{width}} {share:13.0%} {noise:12.3f}")
    return lines
