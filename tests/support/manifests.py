"""Reads Kubernetes manifests as a cluster would."""

import re

import jsonschema
import pytest
import yaml

from .references import REFERENCE_DATA

KEDA_SCHEMA = REFERENCE_DATA / "keda-scaledobjects-crd.yaml"


def check_against_kedas_schema(manifest):
    """A cluster would drop an unknown field in silence, so here it is an error."""
    if not KEDA_SCHEMA.exists():
        pytest.skip(f"needs KEDA's schema, as {KEDA_SCHEMA.name} in the folder SOQN_REFERENCE_DATA")

    def closed(schema):
        if not isinstance(schema, dict):
            return schema
        inner = {key: closed(part) for key, part in schema.items()}
        return inner | ({"additionalProperties": False} if "properties" in schema else {})

    version = yaml.safe_load(KEDA_SCHEMA.read_text())["spec"]["versions"][0]
    jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"])).validate(manifest)


def evaluate_formula(formula, **triggers):
    """Numbers, names, brackets, comparisons and `a ? b : c`, which binds last and groups to the right."""
    tokens = re.findall(r"\w+|\S", formula)[::-1]

    def atom():
        if (token := tokens.pop()) != "(":
            return int(token) if token.isdecimal() else triggers[token]
        value = ternary()
        assert tokens.pop() == ")"
        return value

    def ternary():
        value = atom()
        if tokens and tokens[-1] in "<>":
            value = value < atom() if tokens.pop() == "<" else value > atom()
        if not (tokens and tokens[-1] == "?"):
            return value
        tokens.pop()
        if_so = ternary()
        assert tokens.pop() == ":"
        if_not = ternary()
        assert isinstance(value, bool)
        return if_so if value else if_not

    value = ternary()
    assert tokens == []
    return value
