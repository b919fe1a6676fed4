"""Call a command in this process, which spares starting Python and loading the kernels."""

import importlib

from dcmstream_services.arguments import build_parser


def run_command(*arguments):
    options = build_parser().parse_args(list(map(str, arguments)))
    module, name = options.handler
    command = getattr(importlib.import_module(f"dcmstream_services.commands.{module}"), name)
    assert not command(options)
