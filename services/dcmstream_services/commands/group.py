"""`group`: fit evoked responses of many subjects on the workers, and test effects over them."""

import contextlib
import json
import logging
import threading
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from dcmstream import Config, erp, load_config
from dcmstream._interface import (
    WorkerError,
    Workers,
    default_workers,
    ensure_compiled,
    printable,
    readers,
)
from dcmstream_services.commands import configure
from dcmstream_services.commands.plot_file import check_plot, save_plot
from dcmstream_services.pool import Pool

logger = logging.getLogger(__name__)

_PATIENCE = 1800.0  # s for one fit; nobody is waiting for a window


def _start(config: Config) -> Workers:
    if config.cluster:
        from dcmstream_services.cluster import ClusterPool

        return ClusterPool(config, config.cluster)
    ensure_compiled(config)
    return Pool(config, config.workers or default_workers())


def group(options: Namespace) -> None:
    check_plot(options.plot)
    config = configure(options)
    patience = max(config.runtime.task_timeout, _PATIENCE)
    config = load_config(config, engine="erp", runtime={"task_timeout": patience})
    with contextlib.ExitStack() as stack:
        workers: list[Workers] = []  # started only once the files and settings have been checked

        def spread(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
            logger.info(
                "%s", f"Making {len(tasks)} fits." if workers else "Fitting the grand mean."
            )
            if not workers:
                workers.append(stack.enter_context(contextlib.closing(_start(config))))
                workers[0].wait_until_ready(threading.Event())
            try:
                return workers[0].map(function, tasks)
            except WorkerError as error:
                raise OSError(f"The workers failed ({error}). Check their memory") from error

        study = erp.GroupStudy(readers(options.file), config, spread)
    if options.json:
        print(json.dumps(study.to_dict()))
    else:
        print("\n".join(map(printable, str(study).splitlines())))
    if options.plot:
        save_plot(erp.plot(study), options.plot)
