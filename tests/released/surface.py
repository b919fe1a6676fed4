"""List what the importable dcmstream offers, as {name: what is promised about it}.

Everything is reached by its public route, so private modules and classes may move and be renamed.
"""

import argparse
import contextlib
import dis
import inspect
import json
import shutil
import tempfile
import typing
from pathlib import Path

import msgspec

import dcmstream
from dcmstream_services.arguments import build_parser
from dcmstream_services.dashboard.app import application

HERE = Path(__file__).parent
RELEASES = ("336e3af", "d38e8e4")
REQUIRED = "required"


def _arguments(name, function):
    for k, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            yield f"{name}({argument.kind.description})", ""
            continue
        given = argument.default is not argument.empty
        yield f"{name}({argument.name})", repr(argument.default) if given else REQUIRED
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{name}({argument.name}) position", str(k)


def _members(name, kind):
    stored = dis.get_instructions(kind.__init__) if inspect.isfunction(kind.__init__) else ()
    attributes = {step.argval for step in stored if step.opname == "STORE_ATTR"}
    for member in {*dir(kind), *getattr(kind, "__dataclass_fields__", ()), *attributes}:
        if not member.startswith("_"):
            yield f"{name}.{member}", ""
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def _names(prefix, module):
    for short in module.__all__:
        name, value = f"{prefix}.{short}", getattr(module, short)
        yield name, ""
        if inspect.ismodule(value):
            yield from _names(name, value)
        elif inspect.isclass(value):
            yield from _members(name, value)
        elif callable(value):
            yield from _arguments(name, value)


def _result(name, value):
    """Describe an object that a public call returns, and the objects that it holds."""
    if type(value).__module__.startswith("dcmstream"):
        members = dict(_members(name, type(value)))
        yield from members.items()
        for member in dir(value):
            if f"{name}.{member}" in members and not isinstance(value, msgspec.Struct):
                yield from _result(f"{name}.{member}", getattr(value, member))
    elif isinstance(value, dict | list) and value:
        yield from _result(
            f"{name}[]", next(iter(value.values() if isinstance(value, dict) else value))
        )


def _results():
    yield from _arguments("dcmstream.Seizure", dcmstream.Seizure)
    yield from _result("Seizure()", dcmstream.Seizure())
    (change,) = typing.get_args(typing.get_type_hints(dcmstream.find_changes)["return"])
    yield from _members("find_changes()[]", change)
    with (
        tempfile.TemporaryDirectory() as folder,
        dcmstream.open_run(shutil.copy(HERE / RELEASES[0] / "ldcm.run", folder)) as run,
    ):
        yield from _result("open_run()", run)
        yield from _result("open_run().arrays()", run.arrays())
        window = next(m for m in run.messages() if isinstance(m, dcmstream.WindowResult))
        yield from _result("network()", window.network())
        spans = {"epochs": {"late": [4, 13]}, "baseline": [0, 4]}
        yield from _result("summarise()", dcmstream.summarise(run.messages(), **spans))


def _fields(name, info, defaults):
    if isinstance(info, msgspec.inspect.StructType):
        for field in info.fields:
            plain = defaults and field.default is not msgspec.NODEFAULT
            value = json.dumps(msgspec.to_builtins(field.default)) if plain else ""
            yield f"{name}.{field.encode_name}", value
            yield from _fields(f"{name}.{field.encode_name}", field.type, defaults)
    elif isinstance(info, msgspec.inspect.LiteralType):
        yield from ((f"{name} may be {value}", "") for value in info.values)
    else:
        inner = [getattr(info, part, None) for part in ("item_type", "value_type", "type")]
        for part in filter(None, [*inner, *getattr(info, "types", ())]):
            yield from _fields(name, part, defaults)


def _messages(kind):
    if kind.__struct_config__.tag != kind.__name__:
        name = f"message {kind.__struct_config__.tag}"
        yield from _fields(name, msgspec.inspect.type_info(kind), defaults=False)
        yield from _members(f"{name} in Python", kind)
    for child in kind.__subclasses__():
        yield from _messages(child)


def _flags(name, parser):
    yield name, ""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, child in action.choices.items():
                yield from _flags(f"{name} {command}", child)
            continue
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"{name} {flag}", REQUIRED if action.required else repr(action.default)
            yield from ((f"{name} {flag} {choice}", "") for choice in action.choices or ())
            if action.nargs in ("+", "*"):
                yield f"{name} {flag} ...", ""


def _routes():
    with contextlib.ExitStack() as stack:
        yield from ((f"route {route.path or '/'}", "") for route in application(None, stack).routes)


def surface():
    message = next(kind for kind in dcmstream.WindowResult.__mro__ if kind.__name__ == "Message")
    return {
        **dict(_names("dcmstream", dcmstream)),
        **dict(_results()),
        **dict(_fields("setting", msgspec.inspect.type_info(dcmstream.Config), defaults=True)),
        **dict(_messages(message)),
        **dict(_flags("command", build_parser())),
        **dict(_routes()),
    }
