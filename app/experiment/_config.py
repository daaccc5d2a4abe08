"""What an experiment file says."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from skydot._base.fields import Amount, Count, Flag, Name, Positive, Probability, check_size
from skydot._base.settings import Section
from skydot.planner.internal import Cut
from skydot.runtime.internal import Hardware

EXPERIMENT_FORMAT = 1

Spare = Annotated[int, Field(strict=True, ge=0, le=10_000)]

# The keys that each kind of scheme takes, beyond name, timeout_s and rounds.
_KEYS = {
    "uncoded": set(),
    "replication": {"replicas"},
    "speculation": {"multiplier", "quantile"},
    "hedged": {"quantile"},
    "polydot": {"spare"},
    "polydot-late": {"spare", "quantile"},
    "entangled": {"spare"},
    "vandermonde": {"spare"},
    "custom": {"spare", "code", "policy"},
}


class Scheme(Section):
    kind: Literal[
        "uncoded",
        "replication",
        "speculation",
        "hedged",
        "polydot",
        "polydot-late",
        "entangled",
        "vandermonde",
        "custom",
    ]
    name: Name | None = None
    timeout_s: Positive | None = None
    rounds: Annotated[int, Field(strict=True, ge=0, le=1000)] = 20
    replicas: Annotated[int, Field(strict=True, ge=1, le=100)] = 2
    multiplier: Positive = 3
    quantile: Probability | None = None
    spare: Spare | None = None
    code: Name | None = None
    policy: Name | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key in sorted(self.model_fields_set & set().union(*_KEYS.values()) - _KEYS[self.kind]):
            raise ValueError(f"a {self.kind} scheme has no {key}; remove it")
        return self

    @property
    def label(self) -> str:
        keys = [
            key for key in type(self).model_fields if key in self.model_fields_set and key != "kind"
        ]
        details = ", ".join(f"{key} {getattr(self, key)}" for key in keys)
        return self.name or self.kind + (details and f" ({details})")


class StragglerEntry(Section):
    """A straggler model: its text form, or ``python = "file.py:name"``."""

    model: str | None = None
    python: Name | None = None
    name: Name | None = None

    @property
    def label(self) -> str:
        return self.name or " + ".join(filter(None, (self.model, self.python))) or "none"


class Energy(Section):
    master_power_w: Amount = 50
    server_power_w: Amount = 20
    link_j_per_byte: Amount = 5e-8


def _named(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


class Config(Section):
    format: Literal[1] = 1
    name: str = "experiment"
    jobs: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] = 100
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    simulate: Flag = False
    concurrency: Annotated[int, Field(strict=True, ge=1, le=64)] = 1
    schemes: Annotated[tuple[Annotated[Scheme, _named("kind")], ...], Field(min_length=1)]
    stragglers: Annotated[
        tuple[Annotated[StragglerEntry, _named("model")], ...], Field(min_length=1)
    ] = (StragglerEntry(),)
    codes: Annotated[tuple[Cut, ...], Field(min_length=1)] = (Cut(),)
    sizes: Annotated[
        tuple[Annotated[Any, PlainValidator(check_size)], ...], Field(min_length=1)
    ] = (256,)
    servers: Annotated[tuple[Count, ...], Field(min_length=1)] = (8,)
    stations: Count = 1
    hardware: Hardware = Hardware()
    energy: Energy = Energy()

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        for key in ("schemes", "stragglers", "codes", "sizes", "servers"):
            labels = [str(getattr(each, "label", each)) for each in getattr(self, key)]
            for label in labels:
                if labels.count(label) > 1:
                    raise ValueError(f"{key}: {label} appears twice; remove or rename one")
        return self
