"""The terms and operators that a user adds to a job, from Python."""

import hashlib
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import NamedTuple, Self

import numpy as np

from ...common.errors import InputError
from ..model import Model
from ..model.bloch_states import BlochStates
from ..model.occupation import Occupation
from ..model.operators import Operator, Operators
from ..terms.term import Term


class Additions(NamedTuple):
    terms: tuple[Term, ...]
    operators: Operators

    @classmethod
    def checked(cls, terms: Sequence[Term], operators: Mapping[str, Operator] | None) -> Self:
        if not isinstance(terms, Sequence) or not all(isinstance(term, Term) for term in terms):
            raise InputError(f"terms should be a list such as [MyTerm()]; got {terms!r:.80}")
        if not isinstance(operators, Mapping | None):
            raise InputError(f"operators should map names to operators; got {operators!r:.80}")
        return cls(tuple(terms), Operators(operators))

    @property
    def term_names(self) -> tuple[str, ...]:
        """Each term's class, with those of its attributes that are numbers, text or arrays."""
        return tuple(f"{type(term).__name__}({_attributes(term)})" for term in self.terms)

    @property
    def keep_symmetry(self) -> bool:
        return not self.operators and all(term.keeps_symmetry for term in self.terms)

    def identity(self, model: Model, occupation: Occupation) -> dict[str, list[str]]:
        """What a checkpoint must agree on, besides the job and the model."""
        identity = {"terms": list(self.term_names)} if self.terms else {}
        if self.operators:
            generic_k = np.random.default_rng(0).random((3, 3))
            matrices = self.operators.components(BlochStates(model, occupation, generic_k))
            identity["operators"] = [f"{name} {_digest(X)}" for name, X in matrices.items()]
        return identity


def _attributes(term: Term) -> str:
    shown = []
    for name, value in vars(term).items():
        if isinstance(value, np.ndarray):
            shown.append(f"{name}=array {_digest(value)}")
        elif isinstance(value, Number | str | list | tuple):
            shown.append(f"{name}={value}")
    return ", ".join(shown)


def _digest(array: np.ndarray) -> str:
    """Rounded, so that it is the same on another processor."""
    return hashlib.sha256((np.round(array + 0.0, 9) + 0).tobytes()).hexdigest()[:8]
