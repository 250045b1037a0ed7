"""The keys of a problem file. The JSON Schema for editors is generated from these classes."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from piranns_cli import limits
from piranns_cli.errors import InputError, Key, UnknownKey, suggest


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):  # a vector, which YAML took for its own list
        return f"[{', '.join(str(_as_text(entry)) for entry in value)}]"
    if isinstance(value, str):
        return value.strip("“”‘’")
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    """1e4 is a whole number too."""
    with suppress(TypeError, ValueError):
        return int(float(value)) if re.search("[eE]", value) and float(value).is_integer() else value
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Text = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number", "array"]})]
Texts = Annotated[list[Text], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=str | list[Text])]
Pair = Annotated[list[Text], Field(min_length=2, max_length=2)]
Whole = BeforeValidator(_whole)
Count = Annotated[int, Field(ge=1), Whole]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Lower = BeforeValidator(_lower)
_SOLIDS = ".step", ".stp", ".stl"
ONLY = ""  # the key under which an expression given without an unknown's name is kept
ByUnknown = Annotated[
    dict[str, Text],
    BeforeValidator(lambda v: v if isinstance(v, dict) else {ONLY: v}, json_schema_input_type=Text | dict[str, Text]),
]
Tolerance = Annotated[float, Field(gt=0, lt=1)]
Tolerances = Annotated[
    dict[str, Tolerance],
    Field(min_length=1),
    BeforeValidator(
        lambda v: v if isinstance(v, dict) else {ONLY: v}, json_schema_input_type=Tolerance | dict[str, Tolerance]
    ),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @classmethod
    def spellings(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        """Keys may be in any letter case, and one left empty is as if absent."""
        if not isinstance(data, dict):
            return data
        spelled = {name.lower(): name for name in cls.spellings()}
        tidy = {spelled.get(str(key).lower(), key): value for key, value in data.items()}
        if len(tidy) < len(data):
            raise ValueError("a key is repeated in another letter case")
        return {key: value for key, value in tidy.items() if value is not None or key not in spelled.values()}


def _as_region(value: Any) -> Any:
    is_file = isinstance(value, str) and value.lower().endswith((".dxf", ".svg", *_SOLIDS))
    return value if isinstance(value, dict) else {"file" if is_file else "condition": value}


class DataSettings(Section):
    file: str = Field(description="A CSV file with a column for each axis, and columns of values.")
    columns: dict[str, Text] = Field(default={}, description="Names, each with the heading that the file has for it.")


class TableSettings(DataSettings):
    interpolation: Annotated[Literal["linear", "cubic"], Lower] = "linear"


class CurveSettings(DataSettings):
    interpolation: Annotated[Literal["pchip", "linear"], Lower] = "pchip"


class RegionSettings(Section):
    polygon: Annotated[list[Pair], Field(min_length=3, max_length=limits.POLYGON_VERTICES)] | None = Field(
        default=None, description="Vertices [x, y] in order."
    )
    file: str | None = Field(default=None, description="A drawing, as DXF or SVG, or a solid, as STEP or STL.")
    solid: Text | None = Field(default=None, description="One of a file's solids: its name, or a point inside it.")
    layer: Text | None = Field(default=None, description="Of the drawing; in an SVG also a group or a shape.")
    scale: Text | None = Field(default=None, description="What the file's coordinates are multiplied by.")
    condition: Text | None = Field(
        default=None, description="A condition on the coordinates; usually written on its own."
    )

    @property
    def is_solid(self) -> bool:
        return (self.file or "").lower().endswith(_SOLIDS)


Table = Annotated[
    TableSettings,
    BeforeValidator(lambda v: v if isinstance(v, dict) else {"file": v}, json_schema_input_type=str | TableSettings),
]
Curve = Annotated[
    CurveSettings,
    BeforeValidator(lambda v: v if isinstance(v, dict) else {"file": v}, json_schema_input_type=str | CurveSettings),
]
Equations = Annotated[
    Annotated[Texts, Tag("[text]")] | Annotated[dict[str, Texts], Field(min_length=1), Tag("[regions]")],
    Discriminator(lambda value: "[regions]" if isinstance(value, dict) else "[text]"),
]
Data = Annotated[
    DataSettings,
    BeforeValidator(lambda v: v if isinstance(v, dict) else {"file": v}, json_schema_input_type=str | DataSettings),
]
Region = Annotated[
    RegionSettings,
    BeforeValidator(_as_region, json_schema_input_type=str | RegionSettings),
]


Definition = Annotated[
    Annotated[Text, Tag("[text]")] | Annotated[RegionSettings, Tag("[region]")],
    Discriminator(lambda value: "[region]" if isinstance(value, dict | RegionSettings) else "[text]"),
]


class FoundSettings(Section):
    guess: Text | None = Field(default=None, description="Where to start.")
    min: Text | None = None
    max: Text | None = None
    over: Annotated[list[Annotated[str, Lower]], BeforeValidator(_listed)] = Field(
        default=[], description="The axes of a function."
    )


Unknown = Annotated[
    FoundSettings,
    BeforeValidator(lambda v: v if isinstance(v, dict) else {"guess": v}, json_schema_input_type=Text | FoundSettings),
]


class SwitchSettings(Section):
    set: Text = Field(description="The condition at which it becomes 1.")
    reset: Text | None = Field(default=None, description="The condition at which it becomes 0.")
    initially: Annotated[int, Field(ge=0, le=1)] = 0


class FollowSettings(Section):
    name: str = Field(description="What the equations call the parameter.")
    start: Text = Field(alias="from", description="Where the path starts.")
    to: Text = Field(description="The other end of the parameter's range.")
    points: Count | None = Field(default=None, description="The path ends at this special point.")


class EigenSettings(Section):
    name: str = Field(default="lambda", description="What the equations call the eigenvalue.")
    count: Annotated[int, Field(ge=1, le=limits.EIGENVALUES)] = 6
    near: Text | None = Field(default=None, description="Those nearest to this, in place of the lowest real parts.")


class DomainSettings(Section):
    x: Pair | None = Field(default=None, description="[low, high]")
    r: Pair | None = Field(default=None, description="[low, high], in round coordinates")
    theta: Pair | None = Field(default=None, description="[low, high] in radians, in cylindrical coordinates")
    y: Pair | None = Field(default=None, description="[low, high]")
    z: Pair | None = Field(default=None, description="[low, high]")
    t: Pair | None = Field(default=None, description="[start, end]")
    periodic: Annotated[list[Annotated[Literal["x", "y", "theta", "z"], Lower]], BeforeValidator(_listed)] = []
    keep: dict[str, Region] = Field(default={}, description="The domain lies inside each of these named regions.")
    remove: dict[str, Region] = Field(default={}, description="The domain lies outside each of these named regions.")


class NetworkSettings(Section):
    N: Annotated[int, Field(ge=1, le=limits.FEATURES), Whole] | None = Field(
        default=None, description="Features on each element."
    )
    M: Annotated[Positive, Field(le=limits.FEATURE_RANGE)] | None = Field(
        default=None, description="Range of their draws."
    )
    R: Positive | None = Field(default=None, description="Weights come from the ball of radius M/(2R).")
    activation: Annotated[Literal["tanh-bump", "gaussian", "sin"], Lower] | None = None
    sampling: Annotated[Literal["uniform", "stratified"], Lower] | None = None
    shared: bool = Field(default=True, description="One draw for all elements, or one each.")
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class PenaltySettings(Section):
    boundary: Positive = 100
    value_jump: Positive = 100
    gradient_jump: Positive = 10


class AdaptSettings(Section):
    strategy: Annotated[Literal["doerfler", "uniform", "enrich"], Lower] = "doerfler"
    theta: Annotated[float, Field(gt=0, le=1)] | None = Field(
        default=None, description="Share of the indicator to refine."
    )
    max_iterations: Count | None = Field(default=None, description="Solves; 1 means no refinement.")
    max_elements: Annotated[int, Field(ge=1, le=limits.ELEMENTS), Whole] | None = None
    max_seconds: Positive | None = None


class PlotSettings(Section):
    field: Text = Field(description="An expression of the solution. A vector is shown by its length.")
    label: Text | None = Field(default=None, description="What to call it.")
    deform: Text | None = Field(default=None, description="A vector by which the shape is displaced.")
    scale: Text | None = Field(default=None, description="What that displacement is multiplied by.")
    mirror: Annotated[list[Annotated[str, Lower]], BeforeValidator(_listed)] = Field(
        default=[], description="Axes or sides across which the picture is repeated."
    )
    style: Annotated[Literal["colours", "contours"], Lower] = "colours"
    range: Pair | None = Field(default=None, description="[low, high] of the colours.")
    window: dict[str, Pair] = Field(default={}, description="The part of some axes that is shown.")
    slice: dict[str, Text] = Field(default={}, description="Axes that are held at a value, t among them.")
    line: Pair | None = Field(default=None, description="Two points, between which the field is drawn as a curve.")
    view: Text | None = Field(default=None, description="The direction [x, y, z] from which a solid is seen.")


Plot = Annotated[
    PlotSettings,
    BeforeValidator(lambda v: v if isinstance(v, dict) else {"field": v}, json_schema_input_type=str | PlotSettings),
]


class Settings(Section):
    """A piranns problem file."""

    title: Text = Field(default="", description="Free text for plots and reports.")
    define: dict[str, Definition] = Field(default={}, description="Named numbers and expressions.")
    tables: dict[str, Table] = Field(default={}, description="Sampled data, usable by name.")
    curves: dict[str, Curve] = Field(default={}, description="Tabulated functions of one argument, used as in k(T).")
    earlier: dict[str, str] = Field(default={}, alias="from", description="Other problems, or their results, by name.")
    unknowns: Annotated[Texts, Field(max_length=limits.UNKNOWNS)] = ["u"]
    coordinates: Annotated[Literal["cartesian", "cylindrical", "spherical"], Lower] = "cartesian"
    domain: DomainSettings
    faces: dict[str, Text] = Field(default={}, description="Smooth faces of the boundary, each by one or more points.")
    pde: Equations = Field(description="One equation left = right, or a list; or those of each region.")
    boundary: dict[str, Texts] = Field(default={}, description="Pieces of the boundary, and their equations.")
    interior: dict[str, Texts] = Field(default={}, description="Surfaces such as x == 1, and their equations.")
    initial: Texts | None = Field(default=None, description="Equations at the lowest t.")
    final: Texts | None = Field(
        default=None, description="Equations at the highest t, for a problem that runs backward."
    )
    exact: ByUnknown | None = Field(default=None, description="The true solution, only for reporting errors.")
    reference: str | None = Field(default=None, description="A CSV of true values, only for reporting errors.")
    guess: ByUnknown | None = Field(default=None, description="Where a nonlinear solve starts.")
    method: Annotated[Literal["auto", "paper"], Lower] = Field(default="auto", description="The set of defaults.")
    find: dict[str, Unknown] = Field(default={}, description="Unknown numbers and functions, each with a guess.")
    constraints: Texts | None = Field(
        default=None, description="Equations or inequalities of outputs, as in 'integral(u) = 1'."
    )
    data: Data | None = Field(default=None, description="A CSV of readings, to which what is in 'find' is fitted.")
    eigen: EigenSettings | None = None
    outputs: dict[str, Text] = Field(default={}, description="Named numbers, as in 'loss: integral(dn(u), xmin)'.")
    follow: FollowSettings | None = None
    minimize: Text | None = Field(default=None, description="An output that the numbers in 'find' are to make least.")
    maximize: Text | None = Field(default=None, description="Or one that they are to make greatest.")
    until: Text | None = Field(default=None, description="A condition of outputs, at which a march ends.")
    switches: dict[str, SwitchSettings] = Field(default={}, description="Names that are 1 or 0, by their conditions.")
    plots: Annotated[list[Plot], BeforeValidator(_listed)] = Field(default=[], description="Further pictures.")
    tolerance: Tolerances | None = Field(default=None, description="Relative error wanted: of all, or by name.")
    network: NetworkSettings = NetworkSettings()
    partition: Annotated[list[Count], BeforeValidator(_listed, json_schema_input_type=Count | list[Count])] | None = (
        Field(default=None, description="Elements along each axis at the start.")
    )
    penalties: PenaltySettings | Annotated[Literal["auto"], Lower] | None = None
    adapt: AdaptSettings = AdaptSettings()

    @property
    def drawn(self) -> dict[Key, RegionSettings]:
        """The regions that are drawings."""
        return {key: own for key, own in self._from_files.items() if not own.is_solid}

    @property
    def solids(self) -> dict[Key, RegionSettings]:
        return {key: own for key, own in self._from_files.items() if own.is_solid}

    @property
    def pieces(self) -> list[str]:
        """The parts of the boundary that the file names."""
        return [*self.domain.keep, *self.domain.remove, *self.faces]

    @property
    def _from_files(self) -> dict[Key, RegionSettings]:
        groups = {
            ("domain", "keep"): self.domain.keep,
            ("domain", "remove"): self.domain.remove,
            ("define",): self.define,
        }
        every = {(*key, name): own for key, group in groups.items() for name, own in group.items()}  # type: ignore[attr-defined]
        return {key: own for key, own in every.items() if isinstance(own, RegionSettings) and own.file}


_SECTION_AT: dict[str, type[Section]] = {
    "domain": DomainSettings,
    "network": NetworkSettings,
    "penalties": PenaltySettings,
    "adapt": AdaptSettings,
    "tables": TableSettings,
    "data": DataSettings,
    "curves": CurveSettings,
    "find": FoundSettings,
    "eigen": EigenSettings,
    "switches": SwitchSettings,
    "follow": FollowSettings,
    "plots": PlotSettings,
}
_WANTED = {
    "string_type": "text or a number",
    "dict_type": "entries of the form 'name: value'",
    "model_type": "entries of the form 'name: value'",
    "list_type": "a list in square brackets",
    "float_parsing": "a number with a decimal point, such as 0.5 or 1e-6",
    "int_parsing": "a whole number",
    "bool_parsing": "true or false",
}


def validate_plot(data: dict[str, Any]) -> PlotSettings:
    try:
        return PlotSettings.model_validate(data)
    except ValidationError as failure:
        raise _explain(failure.errors()[0]) from None


def validate(data: Any) -> Settings:
    if not isinstance(data, dict):
        raise InputError("it holds no problem", "Start with 'domain:' and 'pde:'; `piranns example` lists samples.")
    try:
        return Settings.model_validate(data)
    except ValidationError as failure:
        # A mistyped key explains the missing one that it stands for, so it goes first.
        raise _explain(min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")) from None


def _explain(error: Any) -> InputError:
    # Pydantic puts the names of a union's alternatives in the path.
    key: Key = tuple(part for part in error["loc"] if "[" not in str(part) and not str(part).endswith("Settings"))
    key = tuple(part for part in key if part != ONLY)
    kind, given, name = error["type"], error["input"], str(key[-1]) if key else ""
    if kind == "extra_forbidden":
        section = Settings if len(key) == 1 else _SECTION_AT.get(str(key[0]), Settings)
        known = (RegionSettings if key[0] in ("domain", "define") and len(key) > 2 else section).spellings()
        return UnknownKey(f"there is no key '{name}' here", _home(key, name) or suggest(name, known), key=key)
    if kind == "missing":
        return InputError(f"'{name}' is missing", "Add it; `piranns example` lists sample files.", key=key)
    shown = "nothing" if given is None else repr(given)[:60]
    if kind == "literal_error":
        options = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"{shown} is not a choice here", suggest(str(given), options), key=key)
    if kind in ("too_long", "too_short") and error["ctx"].get("min_length", error["ctx"].get("max_length")) == 2:
        return InputError(f"{shown} is not a pair", "Give two numbers with decimal points, as in [0, 0.5].", key=key)
    remedy = f"Give {_WANTED[kind]}." if kind in _WANTED else error["msg"].replace("Input should", "It must") + "."
    return InputError(f"{shown} is not valid here", remedy, key=key)


def _home(key: Key, name: str) -> str:
    """Where a key that stands in the wrong place belongs, or what it is called there."""
    if key[0] == "find" and name in ("initial", "start", "value"):
        return "Call it 'guess'."
    if key[0] == "domain" and len(key) == 2 and name in RegionSettings.model_fields:
        return f"Give the region a name, as in 'keep: {{part: {{{name}: ...}}}}'."
    homes = [f"'{home}'" for home, section in sorted(_SECTION_AT.items()) if name in section.model_fields]
    if homes:
        return f"Put it under {' or '.join(homes)}."
    return "It belongs at the top level: remove its indentation." * (name in Settings.spellings())
