"""What programs may rely on, as flat facts. `python -m tests.compatibility.surface` records today's.

A change may add facts to the snapshots. One that takes a fact away breaks a promise.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

from bundlewise import client, research
from bundlewise.api.app import create_app
from bundlewise.cli import app
from bundlewise.settings import Settings

OPENAPI, NAMES = (Path(__file__).with_name(name) for name in ("openapi.json", "public_names.txt"))
_LOWER_LIMITS, _UPPER_LIMITS = (
    ("minimum", "minLength", "minItems"),
    ("maximum", "maxLength", "maxItems", "maxProperties"),
)


def current_openapi():
    return create_app(Settings()).api.openapi()


def public_names():
    return sorted({*_python_names(), *_commands(typer.main.get_command(app), "bundlewise"), *_variables()})


def breaking_changes(old, new):
    """How requests that `old` allowed could now be refused, or its answers' readers be surprised."""
    (was_sent, was_answered), (sent, answered) = _facts(old), _facts(new)
    broken = [f"no longer taken: {fact}" for fact in was_sent.keys() - sent.keys() if fact[-1].startswith("is ")]
    for fact, limit in sent.items():
        if not fact[-1].startswith("is ") and any(
            each[:-1] == fact[: -1 - (fact[-1] == "required")] for each in was_sent
        ):
            before = was_sent.get(fact)
            tighter = (
                before is None
                or (fact[-1] in _LOWER_LIMITS and limit > before)
                or (fact[-1] in _UPPER_LIMITS and limit < before)
            )
            broken += [f"stricter: {fact}"] * tighter
    promised = (fact for fact in was_answered if fact[-1].startswith("is ") or fact[-1] == "required")
    return sorted(broken + [f"no longer answered: {fact}" for fact in promised if fact not in answered])


def _facts(description):
    def walk(schema, place):
        if "$ref" in schema:
            schema = description["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for option in schema.get("anyOf", []) + schema.get("oneOf", []):
            yield from walk(option, place)
        for kind in schema.get("enum") or [schema.get("const", schema.get("type", "anything"))]:
            yield (*place, f"is {kind}"), True
        yield from (((*place, limit), schema[limit]) for limit in (*_LOWER_LIMITS, *_UPPER_LIMITS) if limit in schema)
        yield from (((*place, name, "required"), True) for name in schema.get("required", []))
        inner = schema.get("properties", {}) | {
            f"[{key}]": schema.get(key) for key in ("items", "additionalProperties")
        }
        for each in schema.get("patternProperties", {}).values():
            inner["[additionalProperties]"] = each
        for name, each in inner.items():
            if isinstance(each, dict):
                yield from walk(each, (*place, name))

    sent, answered = {}, {}
    for path, methods in description["paths"].items():
        for method, operation in methods.items():
            parameters = operation.get("parameters", [])
            as_schema = {
                "properties": {each["name"]: each["schema"] for each in parameters},
                "required": [each["name"] for each in parameters if each.get("required")],
            }
            sent |= dict(walk(as_schema, (method, path)))
            for media in operation.get("requestBody", {}).get("content", {}).values():
                sent |= dict(walk(media["schema"], (method, path, "body")))
            for status, response in operation["responses"].items():
                for media in response.get("content", {}).values():
                    answered |= dict(walk(media.get("schema", {}), (method, path, status)))
    return sent, answered


def _python_names():
    for module in (client, research):
        for name in module.__all__:
            thing, place = getattr(module, name), f"{module.__name__}.{name}"
            yield place
            if inspect.isclass(thing):
                yield from (
                    f"{place} is a {base.__name__}"
                    for base in thing.__mro__[1:]
                    if issubclass(base, client.BundlewiseError)
                )
                own = [base for base in thing.__mro__ if base.__module__.startswith("bundlewise")]
                fields = [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
                for member in {
                    *fields,
                    *getattr(thing, "model_fields", ()),
                    *(each for base in own for each in vars(base)),
                }:
                    if not member.startswith(("_", "model_config")):
                        yield f"{place}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)) and (
                        member == "__init__" or member[0] != "_"
                    ):
                        yield from _parameters(method, f"{place}.{member}", skip=1)
            else:
                yield from _parameters(thing, place, skip=0)


def _parameters(function, place, skip):
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    needed = [each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    yield " ".join([place, "needs:", *needed])
    for position, each in enumerate(parameters):
        yield f"{place} takes {each.name}" + (f" at {position}" if each.kind == each.POSITIONAL_OR_KEYWORD else "")


def _commands(command, place):
    yield place
    yield from (
        f"{place} {flag}" for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{place} {name}")


def _variables():
    return [f"BUNDLEWISE_{name.upper()}" for name in Settings.model_fields]


if __name__ == "__main__":
    if OPENAPI.exists() and (broken := breaking_changes(json.loads(OPENAPI.read_text()), current_openapi())):
        raise SystemExit("\n".join(broken))
    OPENAPI.write_text(json.dumps(current_openapi(), indent=1, ensure_ascii=False) + "\n")
    earlier = NAMES.read_text().splitlines() if NAMES.exists() else []
    NAMES.write_text("".join(f"{name}\n" for name in sorted({*earlier, *public_names()})))
