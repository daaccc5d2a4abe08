"""What an experiment file says."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, PlainValidator, model_validator

from skydot._base.checks import suggestion
from skydot._formats.fields import Amount, Count, Flag, Name, Positive, Probability, check_size
from skydot._formats.settings import SettingsTable
from skydot.planner.internal import Cut
from skydot.runtime.internal import Hardware

EXPERIMENT_FORMAT = 1

Spare = Annotated[int, Field(strict=True, ge=0, le=10_000)]

_ROUNDS = {"timeout_s", "rounds"}
# The keys that each kind of scheme takes, beyond its name.
KEYS = {
    "stream": {"coded_ending"},
    "stealing": {"tiles"},
    "uncoded": _ROUNDS,
    "replication": _ROUNDS | {"replicas"},
    "speculation": _ROUNDS | {"multiplier", "quantile"},
    "hedged": _ROUNDS | {"quantile"},
    "polydot": _ROUNDS | {"spare"},
    "polydot-late": _ROUNDS | {"spare", "quantile"},
    "entangled": _ROUNDS | {"spare"},
    "vandermonde": _ROUNDS | {"spare"},
    "orthopoly": _ROUNDS | {"spare"},
    "khatri-rao": _ROUNDS | {"spare"},
    "product": _ROUNDS | {"spare"},
    "lt": _ROUNDS | {"spare", "blocks"},
    "custom": _ROUNDS | {"spare", "code", "policy"},
}
SCHEME_KEYS = set().union(*KEYS.values())


def _known_kind(kind: Any) -> Any:
    if not isinstance(kind, str) or kind not in KEYS:
        raise ValueError(f"no scheme is of the kind {kind!r}; {suggestion(str(kind), list(KEYS))}")
    return kind


class Scheme(SettingsTable):
    kind: Annotated[str, BeforeValidator(_known_kind)]
    name: Name | None = None
    timeout_s: Positive | None = None
    rounds: Annotated[int, Field(strict=True, ge=0, le=1000)] = 20
    replicas: Annotated[int, Field(strict=True, ge=1, le=100)] = 2
    multiplier: Positive = 3
    quantile: Probability | None = None
    spare: Spare | None = None
    code: Name | None = None
    policy: Name | None = None
    tiles: Annotated[int, Field(strict=True, ge=1, le=100)] | None = None
    blocks: Annotated[int, Field(strict=True, ge=1, le=1000)] | None = None
    coded_ending: Flag | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key in sorted(self.model_fields_set & SCHEME_KEYS - KEYS[self.kind]):
            raise ValueError(f"a {self.kind} scheme has no {key}; remove it")
        return self

    @property
    def streams(self) -> bool:
        return self.kind in ("stream", "stealing")

    @property
    def label(self) -> str:
        keys = [
            key for key in type(self).model_fields if key in self.model_fields_set and key != "kind"
        ]
        details = ", ".join(f"{key} {getattr(self, key)}" for key in keys)
        return self.name or self.kind + (details and f" ({details})")


class StragglerEntry(SettingsTable):
    """A straggler model: its text form, or ``python = "file.py:name"``."""

    model: str | None = None
    python: Name | None = None
    name: Name | None = None

    @property
    def label(self) -> str:
        return self.name or " + ".join(filter(None, (self.model, self.python))) or "none"


class Energy(SettingsTable):
    master_power_w: Amount = 50
    server_power_w: Amount = 20
    link_j_per_byte: Amount = 5e-8


def _named(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


class Config(SettingsTable):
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
    tune: Flag | None = None
    baseline: Name | None = None
    sweep: dict[Name, Annotated[tuple[JsonValue, ...], Field(min_length=1)]] | None = None

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        for key in ("schemes", "stragglers", "codes", "sizes", "servers"):
            labels = [str(getattr(each, "label", each)) for each in getattr(self, key)]
            for label in labels:
                if labels.count(label) > 1:
                    raise ValueError(f"{key}: {label} appears twice; remove or rename one")
        return self

    @model_validator(mode="after")
    def _baseline_is_a_scheme(self) -> Self:
        if self.baseline not in (None, *(labels := [each.label for each in self.schemes])):
            hint = suggestion(str(self.baseline), labels)
            raise ValueError(f"baseline: no scheme is called {self.baseline!r}; {hint}")
        return self
