"""Manifests that make Kubernetes follow a policy: an HPA, or a KEDA ScaledObject for thresholds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import yaml

from ..errors import InputError
from ..policy import Thresholds

USUAL_INTERVAL, LONGEST_HOLD = 15, 3600  # seconds
_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_LONGEST_OWN_NAME = 54  # KEDA puts "keda-hpa-" before it, and a label has at most 63 characters
_UNTRIED = "Written by soqn, and never run on a live cluster. Check the metric before you apply it."


@dataclass(frozen=True)
class Workload:
    """The Deployment to scale, and where its requests in flight, served or waiting, are counted in all.

    An HPA reads the external `metric`. KEDA asks the server `prometheus` for `query`, by default that metric's sum.

    >>> import soqn
    >>> workload = soqn.Workload("chat", namespace="prod")
    >>> print(soqn.to_keda(soqn.load("autoscaling"), (2, 8, 10, 17), workload=workload))
    # n counts the requests in flight, ...
    metadata:
      name: "chat"
      namespace: "prod"
    ...
    """

    name: str = "app"
    namespace: str | None = None
    metric: str = "requests_in_flight"
    query: str | None = None
    prometheus: str = "http://prometheus.monitoring.svc:9090"

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"(?=.{{1,253}}$){_LABEL}(\.{_LABEL})*", str(self.name)):
            raise InputError(f"The name is {self.name!r:.80}, but Kubernetes allows only a-z, 0-9, '-' and '.' in it.")
        if self.namespace is not None and not re.fullmatch(rf"(?=.{{1,63}}$){_LABEL}", str(self.namespace)):
            raise InputError(f"The namespace is {self.namespace!r:.80}, but Kubernetes allows only a-z, 0-9 and '-'.")
        if not re.fullmatch(r"[^\s/%]+", str(self.metric)):
            raise InputError(f"The metric is {self.metric!r:.80}, but its name can't hold spaces, '/' or '%'.")
        if self.query is not None and not self.query.strip():
            raise InputError("The query is empty. Give one that counts all requests in flight, or leave it out.")


def hpa_manifest(
    workload: Workload, least: int, most: int, target: float, hold_down: float, check_every: float, remark: str = ""
) -> str:
    """`target` is in requests in flight for each replica, with at most three decimals."""
    thousandths = round(1000 * target)
    quantity = f"{thousandths}m" if thousandths % 1000 else str(thousandths // 1000)
    metric = {"metric": {"name": workload.metric}, "target": {"type": "AverageValue", "averageValue": quantity}}
    spec = {
        "scaleTargetRef": _deployment(workload),
        "minReplicas": least,
        "maxReplicas": most,
        "metrics": [{"type": "External", "external": metric}],
        "behavior": {
            "scaleUp": _scaling(0, check_every, Percent=100, Pods=4),
            "scaleDown": _scaling(hold_down, check_every, Percent=100),
        },
    }
    return _manifest("autoscaling/v2", "HorizontalPodAutoscaler", workload, spec, remark)


def keda_manifest(
    workload: Workload,
    counts: Sequence[int],
    thresholds: Thresholds,
    hold_down: float,
    check_every: float,
    remark: str = "",
) -> str:
    """`counts` are the replicas of each regime. The HPA that KEDA drives is set to follow the formula exactly."""
    if counts[0] < 0 or counts[-1] < 1 or any(fewer >= more for fewer, more in pairwise(counts)):
        raise InputError(f"The replicas are {list(counts)}, but must rise from each regime to the next.")
    labels = {"deployment": workload.name} | ({"namespace": workload.namespace} if workload.namespace else {})
    queries = {
        "n": workload.query or f"sum({_selector({'__name__': workload.metric} | labels)})",
        "r": f"max({_selector({'__name__': 'kube_deployment_spec_replicas'} | labels)})",
    }
    # A missing metric must be an error, as reading it as 0 would scale down.
    server = {"serverAddress": workload.prometheus, "threshold": "1", "ignoreNullValues": "false"}
    behavior = {
        "scaleUp": _scaling(0, check_every, Pods=counts[-1]) | {"tolerance": "0"},
        "scaleDown": _scaling(hold_down, check_every, Pods=counts[-1]) | {"tolerance": "0"},
    }
    modifiers = {"formula": keda_formula(counts, thresholds), "target": "1", "metricType": "AverageValue"}
    waking = {"pollingInterval": math.ceil(check_every), "cooldownPeriod": math.ceil(hold_down)}  # only for 0 replicas
    spec = {
        "scaleTargetRef": _deployment(workload),
        "minReplicaCount": counts[0],
        "maxReplicaCount": counts[-1],
        **(waking if counts[0] == 0 else {}),
        "advanced": {"scalingModifiers": modifiers, "horizontalPodAutoscalerConfig": {"behavior": behavior}},
        "triggers": [
            {"type": "prometheus", "name": name, "metadata": server | {"query": query}}
            for name, query in queries.items()
        ],
    }
    legend = "n counts the requests in flight, and r the replicas wanted. A tolerance needs Kubernetes 1.33 or later."
    return _manifest("keda.sh/v1alpha1", "ScaledObject", workload, spec, remark, legend)


def keda_formula(counts: Sequence[int], thresholds: Thresholds) -> str:
    """The replicas to want, from n requests in flight and r replicas wanted now.

    The answer lies above a band if n exceeds the band's upper threshold, or its lower one if r is above it already. The
    formula asks that of each band from the top down, so it grows only linearly with the regimes.
    """
    formula = str(counts[0])
    for count, lower, upper in zip(counts[1:], thresholds[::2], thresholds[1::2], strict=True):
        rest = formula if formula.isdecimal() else f"({formula})"
        formula = f"n > (r < {count} ? {upper} : {lower}) ? {count} : {rest}"
    return formula


def _selector(labels: dict[str, str]) -> str:
    """A PromQL selector. A metric's name stands before the braces only if it is a plain word."""
    name = labels.pop("__name__") if re.fullmatch(r"[a-zA-Z_:][a-zA-Z0-9_:]*", labels["__name__"]) else ""
    quoted = {label: value.replace("\\", "\\\\").replace('"', '\\"') for label, value in labels.items()}
    return name + "{" + ",".join(f'{label}="{value}"' for label, value in quoted.items()) + "}"


def _deployment(workload: Workload) -> dict[str, str]:
    return {"apiVersion": "apps/v1", "kind": "Deployment", "name": workload.name}


def _scaling(window: float, check_every: float, **most: int) -> dict[str, Any]:
    """One direction of an HPA's behaviour: its stabilization window, and the most that one check may change."""
    if window > LONGEST_HOLD:
        raise InputError(f"The hold before scaling down is {window:g} s, and Kubernetes allows {LONGEST_HOLD:,} s.")
    period = min(max(int(check_every), 1), 1800)
    policies = [{"type": kind, "value": value, "periodSeconds": period} for kind, value in most.items()]
    return {"stabilizationWindowSeconds": math.ceil(window), "selectPolicy": "Max", "policies": policies}


class _QuotingDumper(yaml.SafeDumper):
    """Kubernetes reads a bare n or y as a boolean, and 1e3 as a number, so every value that is text gets quotes."""

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> yaml.MappingNode:
        node = super().represent_mapping(tag, mapping, flow_style)
        for _, value in node.value:
            if value.tag.endswith(":str"):
                value.style = '"'
        return node


def _manifest(api: str, kind: str, workload: Workload, spec: dict[str, Any], *remarks: str) -> str:
    """The remarks become comments, so they must hold no text from the user."""
    metadata = {"name": workload.name[:_LONGEST_OWN_NAME].rstrip("-.")}
    metadata |= {"namespace": workload.namespace} if workload.namespace else {}
    document = {"apiVersion": api, "kind": kind, "metadata": metadata, "spec": spec}
    comments = "".join(f"# {remark}\n" for remark in (*remarks, _UNTRIED) if remark)
    return comments + yaml.dump(document, Dumper=_QuotingDumper, sort_keys=False, width=math.inf)
