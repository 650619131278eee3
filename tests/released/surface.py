"""What a program can rely on, read off the running package. At a release, `python surface.py` prints the new pin."""

import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import typer.main

import certify
from certify.cli.commands import app

# The functions outside `certify.__all__` that the pages of a release showed how to call.
DOCUMENTED = {
    "maxplus.thompson": "distance distance_bound",
    "reporting.levels": "level_sets",
    "reporting.plots": "band error_history excess frequency_responses invariant_set level_sets matrix_count",
    "reporting.study_plots": "error_against_horizon error_against_step error_by_exponent levelling_time "
    "residual_against_iteration residual_against_time residual_by_exponent",
}


def parameters(function):
    """Each parameter's place, if it can be given by position, and its default."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        default = "required" if each.default is each.empty else repr(each.default)
        found[each.name] = {"default": default} | ({"place": place} if positional else {})
    return found


def keys(data):
    """The keys of JSON data at every depth. A list has those of its first entry."""
    if isinstance(data, list) and data:
        return keys(data[0])
    return {key: keys(value) for key, value in data.items()} if isinstance(data, dict) else {}


def members(value):
    """The public attributes of an object, with the parameters of its methods and the keys of its JSON."""
    found = {name: {} for name in dir(value) if not name.startswith("_")}
    for name in found:
        if inspect.ismethod(getattr(value, name)):
            found[name] = parameters(getattr(value, name))
    return {"attributes": found, "json": keys(value.to_dict() if "to_dict" in found else {})}


def results(folder):
    enclosure, gain = certify.enclose("planar", gap=0.05), certify.gain("boost_converter", gap=0.1)
    problem, at_states = certify.load("planar"), certify.enclose("scalar", at=[[1.0]])
    saved = certify.load_result(enclosure.save(folder / "enclosure.json"))
    return {
        "problem": problem,
        "mode": problem.modes[0],
        "check": certify.check("planar"),
        "enclose": enclosure,
        "enclose.lower": enclosure.lower,
        "enclose.upper": enclosure.upper,
        "enclose.history": enclosure.history[0],
        "enclose at": at_states,
        "enclose at.points": at_states.points[0],
        "gain": gain,
        "load_result": saved,
        "load_result.evaluate": saved.evaluate([[1.0, 0.0]]),
        "prune": certify.prune([[[2.0]], [[1.0]]], tolerance=0.01),
        "report": certify.report("scalar", out=folder / "report.json", gap=0.1, time_limit=1),
        "simulate": certify.simulate(enclosure, [1.0, 0.0], horizon=0.1),
        "simulate gain": certify.simulate(gain, horizon=1e-4),
        "solve": certify.solve("planar", tau=0.1, steps=5),
        "stability": certify.stability("gripenberg", gap=0.1),
        "stability least_dwell": certify.stability("geromel_colaneri", gap=0.5, least_dwell=True),
        "study": certify.study("scalar", out=folder / "study.json", taus=[0.5, 0.25], time_limit=1),
        "sweep": certify.sweep("verify", [folder / "enclosure.json"], out=folder / "sweep.json", workers=1),
        "verify": certify.verify(gain),
    }


def surface(folder):
    public = {name: getattr(certify, name) for name in certify.__all__}
    called = {name: value for name, value in public.items() if inspect.isfunction(value) or name == "Problem"}
    commands = typer.main.get_command(app).commands
    return {
        "documented": {
            module: {name: parameters(getattr(import_module(f"certify.{module}"), name)) for name in names.split()}
            for module, names in DOCUMENTED.items()
        },
        "names": {name: parameters(called[name]) if name in called else {} for name in public},
        "flags": {
            name: {flag: {} for each in command.params for flag in (*each.opts, *each.secondary_opts) if "-" in flag}
            for name, command in commands.items()
        },
        "results": {name: members(value) for name, value in results(folder).items()},
    }


def one_line_each(part):
    return ",\n".join(f" {json.dumps(name)}: {json.dumps(part[name], sort_keys=True)}" for name in sorted(part))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = [f'"{name}": {{\n{one_line_each(part)}\n}}' for name, part in sorted(surface(Path(scratch)).items())]
    print("{\n" + ",\n".join(parts) + "\n}")
