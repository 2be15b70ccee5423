"""The public surface, read off the code."""

import dataclasses
import inspect
import types
import typing
from contextlib import closing
from dataclasses import fields
from tempfile import TemporaryDirectory

import typer.main
from pydantic import BaseModel

import ddrf_policies
import ddrf_profiling
import ddrf_rapp
import ddrf_simulator
from ddrf_rapp.adapters.mqtt.settings import capacity_topic, enb_topic
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.cli import app
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.service.metrics import CARRIER_GAUGES, ENB_GAUGES, SITE_GAUGES, kind_of
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.web.app import create_app

PACKAGES = (ddrf_policies, ddrf_profiling, ddrf_simulator, ddrf_rapp)


def surface():
    """One line for each thing that a user's program may depend on."""
    metrics, openapi = served()
    for package in PACKAGES:
        yield from (
            f"python {package.__name__}.{name}{_parameters(getattr(package, name))}" for name in package.__all__
        )
    for name, command in commands():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for each in command.params for flag in (*each.opts, *each.secondary_opts))
    for program, model in (("serve", Settings), ("agent", AgentSettings)):
        yield from (f"setting {program} {_dotted(table, key)}" for table, key, _ in settings(model))
    yield from (f"route {method.upper()} {path}" for path, methods in openapi["paths"].items() for method in methods)
    for name, schema in openapi["components"]["schemas"].items():
        yield from (f"api {name}.{field}" for field in schema["properties"] if "Validation" not in name)
    yield from (f"topic {enb_topic('SITE', 'ENB', kind)}" for kind in ("report", "budget", "status"))
    yield f"topic {capacity_topic('SITE')}"
    yield from (
        f"message {model.__name__}.{field.name}" for model in (Report, BudgetMessage) for field in fields(model)
    )
    yield from (f"metric {name}{{{','.join(labels)}}}" for name, _, labels, _ in metrics)
    yield from (f"policy {name}" for name in ddrf_policies.SITE_POLICIES)


def commands(group=None, name="ddrf"):
    """(full name, command) for every command, including those within a group."""
    for part, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} {part}")
        else:
            yield f"{name} {part}", command


def settings(model, table=""):
    """(table, key, field) for every key. A field without a description is a table of its own."""
    nested = []
    for key, field in model.model_fields.items():
        inner = [each for each in (field.annotation, *typing.get_args(field.annotation)) if _is_model(each)]
        if inner and not field.description:
            name = _dotted(table, key)
            is_keyed_by_id = typing.get_origin(field.annotation) is dict
            nested += settings(inner[0], f"{name}.ID" if is_keyed_by_id else name)
        else:
            yield table, key, field
    yield from nested


def served():
    """The metrics as (name, type, labels, help), and the OpenAPI document, of a service that is never started."""
    with TemporaryDirectory() as folder:
        service = Service(Settings(state_dir=folder, sites={"lab": {"capacity": {"cpu": 100}}}))
        with closing(service.store):
            metrics = [
                (f"{prefix}_{name}", kind_of(name), (*ids, *(label or ())[:1]), text)
                for prefix, ids, gauges in (
                    ("ddrf_site", ["site"], SITE_GAUGES),
                    ("ddrf_carrier", ["site", "carrier"], CARRIER_GAUGES),
                    ("ddrf_enb", ["site", "enb"], ENB_GAUGES),
                )
                for name, (text, label, _) in gauges.items()
            ]
            metrics += [
                (_exposed_name(f), f.type, tuple(f.samples[0].labels), f.documentation)
                for f in service.registry.collect()
                if not f.name.startswith(("ddrf_site_", "ddrf_carrier_", "ddrf_process_"))
            ]
            return metrics, create_app(service).openapi()


def _dotted(table, key):
    return f"{table}.{key}" if table else key


def _exposed_name(family):
    return f"{family.name}_total" if family.type == "counter" else family.name


def _is_model(kind):
    return inspect.isclass(kind) and not isinstance(kind, types.GenericAlias) and issubclass(kind, BaseModel)


def _parameters(exported):
    if not (inspect.isfunction(exported) or dataclasses.is_dataclass(exported) or hasattr(exported, "_fields")):
        return ""
    parameters = inspect.signature(exported).parameters.values()
    names = [each.name if each.default is each.empty else f"{each.name}=" for each in parameters]
    return f"({', '.join(names)})"
