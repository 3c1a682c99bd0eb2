"""numpyro's distributions as pytrees that are alike in every process.

numpyro orders a distribution's fields by a set of their names, and so by Python's hash seed. A
program kept by one process would take a gamma's rate for its concentration in the next.
"""

import dataclasses
from typing import Any

import jax
from numpyro.distributions import Distribution

from jaxcensor.model.layout import STATIC
from jaxcensor.numerics.identity import Identity, identify, is_versioned


@dataclasses.dataclass(frozen=True)
class _Kind:
    of: type[Distribution]
    settings: tuple[tuple[str, Any], ...]

    @property
    def identity(self) -> Identity:
        """A packed class may go by its name, which a bare one, with its fields' order, may not."""
        name = self.of.__module__, self.of.__qualname__
        return identify((name if is_versioned(name[0]) else self.of, self.settings))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Packed:
    kind: _Kind = dataclasses.field(metadata=STATIC)
    fields: dict[str, Any]


def packed(tree: Any) -> Any:
    """Return `tree` with each distribution's fields by name, unless it orders them itself."""

    def pack(leaf: Any) -> Any:
        if getattr(type(leaf), "tree_flatten", None) is not Distribution.tree_flatten:
            return leaf
        data, settings = leaf.tree_flatten()
        named = sorted(zip(leaf.gather_pytree_aux_fields(), settings, strict=True))
        fields = dict(zip(leaf.gather_pytree_data_fields(), data, strict=True))
        return _Packed(_Kind(type(leaf), tuple(named)), packed(fields))

    return jax.tree.map(pack, tree, is_leaf=lambda x: isinstance(x, Distribution))


def unpacked(tree: Any) -> Any:
    """Return the tree that was `packed`."""

    def unpack(leaf: Any) -> Any:
        if not isinstance(leaf, _Packed):
            return leaf
        kind, settings, fields = leaf.kind.of, dict(leaf.kind.settings), unpacked(leaf.fields)
        return kind.tree_unflatten(
            tuple(settings[name] for name in kind.gather_pytree_aux_fields()),
            tuple(fields[name] for name in kind.gather_pytree_data_fields()),
        )

    return jax.tree.map(unpack, tree, is_leaf=lambda x: isinstance(x, _Packed))
