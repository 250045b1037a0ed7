"""Vector calculus in the orthonormal frame of Cartesian, cylindrical or spherical coordinates.

Along an angular direction d the frame turns: e_r' = e_d / r and e_d' = -e_r / r, by arc length. With that,
grad T = (dT/ds_d) for each d, and div T = sum over d of (1 / J) d(J T_d / h_d) / dx_d plus the turning of T_d.
"""

from functools import reduce

import sympy

from piranns_cli.errors import InputError
from piranns_cli.problem import symbols, tensors
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.moving import Interval
from piranns_cli.problem.operations import Value, add, as_scalar, differentiate, each, scale
from piranns_cli.problem.symbols import Expr

AXES = ("x", "r", "y", "theta", "z", "t")  # in their order
SPACE_AXES = {"cartesian": ("x", "y", "z"), "cylindrical": ("r", "theta", "z"), "spherical": ("r",)}
_DIRECTIONS = {"cylindrical": ("r", "theta", "z"), "spherical": ("r", "theta", "phi")}
_ANGLES = ("theta", "phi")


class Frame:
    """A vector has an entry for each space axis. In round coordinates it may also have all three, as a swirl needs."""

    def __init__(self, coordinates: str, axes: tuple[str, ...], moving: Interval | None = None):
        self.moving = moving
        self.round, self._space = coordinates != "cartesian", tuple(axis for axis in axes if axis != "t")
        self._directions = _DIRECTIONS.get(coordinates, self._space)
        self._three = _DIRECTIONS.get(coordinates, SPACE_AXES["cartesian"])
        self._axes = [axes.index(name) if name in axes else None for name in self._directions]
        self._angles = [d for d, name in enumerate(self._directions) if name in _ANGLES]
        self._radius = moving.position if moving else symbols.coordinate(0)
        self._lengths = [self._radius if d in self._angles else sympy.S.One for d in range(len(self._directions))]

    def along(self, value: Value, axis: int) -> Value:
        """The partial derivative."""
        if not (moving := self.moving):
            return differentiate(value, axis)
        if axis == 0:
            return each(lambda entry: moving.slope(as_scalar(entry)), value)
        return add(differentiate(value, axis), each(lambda entry: moving.drift(as_scalar(entry)), value))

    @property
    def normal(self) -> tuple[Expr, ...]:
        """The unit normal in the frame, from the one in the box of the coordinates."""
        along = [symbols.normal(axis) / h for axis, h in zip(self._axes, self._lengths) if axis is not None]
        length = sympy.sqrt(sum(entry**2 for entry in along)) if "theta" in self._space else 1
        return tuple(entry / length for entry in along)

    @property
    def volume(self) -> Expr:
        """J, with an angle that has no axis integrated over in full."""
        return self._around * (self.moving.length if self.moving else 1)

    @property
    def _around(self) -> Expr:
        absent = sum(self._axes[d] is None for d in self._angles)
        return sympy.Mul(*self._lengths) * (2 * absent * sympy.pi or 1)

    @property
    def area(self) -> Expr:
        """The same for a surface, whose measure in the box of the coordinates is known."""
        along = [symbols.normal(axis) / h for axis, h in zip(self._axes, self._lengths) if axis is not None]
        return self._around * (sympy.sqrt(sum(entry**2 for entry in along)) if "theta" in self._space else 1)

    def full(self, value: Value) -> Value:
        """With zeros for the directions that have no axis."""
        if not (isinstance(value, tuple) and self.round):
            return value
        entries = list(map(self.full, value))
        if len(entries) != len(self._space):
            return tuple(entries)
        zero, given = scale(entries[0], sympy.S.Zero), iter(entries)
        return tuple(zero if axis is None else next(given) for axis in self._axes)

    def short(self, value: Value) -> Value:
        """The reverse, for a vector whose entries in those directions are zero."""
        if not (isinstance(value, tuple) and self.round and len(value) == len(self._axes)):
            return value
        spare = any(entry != 0 for entry, axis in zip(value, self._axes) if axis is None)
        return value if spare else tuple(entry for entry, axis in zip(value, self._axes) if axis is not None)

    def grad(self, value: Value) -> Value:
        value = self._complete(value)
        slopes = [
            scale(value, sympy.S.Zero) if axis is None else scale(self.along(value, axis), 1 / length)
            for axis, length in zip(self._axes, self._lengths)
        ]
        return self.short(tuple(add(slope, self._turning(value, d)) for d, slope in enumerate(slopes)))

    def div(self, value: Value) -> Value:
        value, volume = self._complete(value), sympy.Mul(*self._lengths)
        if not isinstance(value, tuple) or len(value) != len(self._axes) or not value:
            remedy = "Write div(k*grad(u)) or div([a, b])."
            raise InputError(f"div needs a vector of {len(self._space)} entries", remedy)
        # Carried out, so that they are not read as part of a flux.
        terms = [each(expand, self._turning(value[d], d)) for d in self._angles]
        for entry, axis, length in zip(value, self._axes, self._lengths):
            if axis is not None:
                area = volume if axis == 0 else sympy.S.One  # J and h depend on r alone
                terms.append(scale(self.along(scale(entry, area), axis), 1 / (area * length)))
        return self.short(reduce(add, terms))

    @property
    def identity(self) -> Value:
        return tensors.identity(len(self._directions))

    def cross(self, a: Value, b: Value) -> Value:
        first, second = self._spatial(a, "cross"), self._spatial(b, "cross")
        return self._planar(tensors.axial([scale(second, entry) for entry in first]), a, b)

    def curl(self, value: Value) -> Value:
        vector = self._spatial(value, "curl")
        rows = dict(zip(self._directions, self.full(self.grad(vector)) if self.round else self.grad(vector)))
        return self._planar(tensors.axial([rows.get(name, (sympy.S.Zero,) * 3) for name in self._three]), value)

    def _spatial(self, value: Value, name: str) -> Value:
        """With all three entries. In a plane, a number stands for a vector that is normal to it."""
        size, zero = tensors.shape(value), sympy.S.Zero
        if size == () and len(self._space) == 2:
            return tuple(zero if own in self._space else as_scalar(value) for own in self._three)
        if size not in ((3,), (len(self._space),)):
            raise InputError(f"{name} needs vectors", f"Give {' or '.join(map(str, {len(self._space), 3}))} entries.")
        given = dict(zip(self._three if size == (3,) else self._space, map(as_scalar, value)))
        return tuple(given.get(own, zero) for own in self._three)

    def _planar(self, vector: Value, *origin: Value) -> Value:
        """The reverse, for one that lies in the plane or is normal to it."""
        inside = tuple(entry for entry, own in zip(vector, self._three) if own in self._space)
        normal = [entry for entry, own in zip(vector, self._three) if own not in self._space]
        if len(normal) != 1 or any(tensors.shape(own) == (3,) for own in origin):
            return self.short(vector)
        return normal[0] if not any(own != 0 for own in inside) else inside if normal[0] == 0 else vector

    def _complete(self, value: Value) -> Value:
        value = self.full(value)
        if self.round and isinstance(value, tuple) and len(value) != len(self._axes):
            cause = f"in round coordinates a vector of {len(value)} entries has no derivative"
            raise InputError(cause, f"Give one entry for each of {', '.join(self._space)}, or all three.")
        return value

    def _turning(self, value: Value, direction: int) -> Value:
        """What the turning of the frame adds to the derivative of a tensor along a direction."""
        if not isinstance(value, tuple) or direction not in self._angles:
            return scale(each(as_scalar, value), sympy.S.Zero)
        turned = [self._turning(entry, direction) for entry in value]
        turned[0] = add(turned[0], scale(value[direction], -1 / self._radius))
        turned[direction] = add(turned[direction], scale(value[0], 1 / self._radius))
        return tuple(turned)
