"""The model's rules, a feature to a file. Each adds to the tables of modes and events."""

from ...model.cut import Cut
from ...model.network import Model
from .arrivals import ArrivalFlow
from .base import Feature, Growth
from .orbit import Retries
from .room import Room
from .service import Service
from .stages import Stages
from .switching import Switches

__all__ = ["Feature", "Growth", "features_of", "features_of_network"]


def features_of_network(model: Model) -> list[Feature]:
    """The features without the room and the orbit, in the order in which they rewrite events and settle modes."""
    staged = [node for node, shape in enumerate(model.service_shapes) if shape.onward]
    return [ArrivalFlow(model), Service(model), Switches(model), *(Stages(model, node) for node in staged)]


def features_of(model: Model, cut: Cut) -> list[Feature]:
    features = features_of_network(model)
    if model.waiting_room is not None:
        features.append(Room(model, cut.waiting_room))
    if model.orbit is not None:
        features.append(Retries(model, cut.orbit))
    return features
