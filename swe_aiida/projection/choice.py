"""Chooses a model's orbitals and the bands that it leaves out, by trying them."""

from collections.abc import Iterable, Sequence

from .judge import Judge, Trial
from .shells import Shell

# A larger model costs the solver dearly, so it has to be better by this factor at least.
_WORTHWHILE = 0.75
# A shell that lies more than this in the filled bands is what they are made of.
_FILLED = 0.6

Shells = Sequence[Shell]


def fit_named(judge: Judge, shells: Shells) -> Trial | None:
    """The bands to leave out and the window, for the shells that a user has named."""
    named = set().union(*(shell.characters for shell in shells))
    valence = _outermost([shell for shell in judge.projected.atomic if not shell.is_semicore])
    outer = [shell for shell in valence if shell.characters & named]
    return judge.measure(shells, _highest_cut(judge.deep_shells(), outer), whole=False)


def _outermost(shells: Shells) -> list[Shell]:
    """Of lithium's 1s and 2s, say, the 2s."""
    return list({shell.name: shell for shell in shells}.values())


def _highest_cut(cuts: dict[int, list[Shell]], shells: Shells) -> int:
    return max(cut for cut, deep in cuts.items() if not set(deep) & set(shells))


def _cost(trial: Trial) -> float:
    return max(trial.excess, 1) * trial.size**2


class Search:
    """Changes one shell at a time: first to meet the goal, then to make the model smaller."""

    def __init__(self, judge: Judge, candidates: Shells) -> None:
        self._judge, self._cuts = judge, judge.deep_shells()
        deep = self._cuts[max(self._cuts)]
        self._pool = [shell for shell in candidates if shell not in deep]
        self._valence = _outermost([shell for shell in self._pool if shell.atomic])
        filled = int(judge.projected.states.edges.filled)
        self._filled = [s for s in self._valence if judge.share_below(s, filled) > _FILLED]

    def best(self) -> Trial | None:
        """The smallest set of shells found that meets the judge's goal, or else the best.

        None if pw.x has computed too few bands for any.
        """
        # A covalent crystal needs all valence shells; an ionic one its anions' and one more.
        starts = self._measured([self._valence, *([*self._filled, s] for s in self._pool)])
        if not starts:
            return None
        best = min(starts, key=lambda trial: (max(trial.excess, 1), trial.size))
        while best.excess > 1:
            changed = self._measured([*self._swapped(best), *self._grown(best)])
            if not (better := [t for t in changed if t.excess < _WORTHWHILE * best.excess]):
                break
            best = min(better, key=_cost)
        allowed = max(best.excess, 1)
        while True:
            fewer = [s for s in self._swapped(best) if _count(s) < _count(best.shells)]
            if not (smaller := [t for t in self._measured(fewer) if t.excess <= allowed]):
                return best
            best = min(smaller, key=lambda trial: (trial.size, trial.excess))

    def _swapped(self, trial: Trial) -> list[Shells]:
        """With one shell taken out, and another or none in its place."""
        loose = [shell for shell in trial.shells if shell not in self._filled]
        fewer: list[Shells] = [[s for s in trial.shells if s is not shell] for shell in loose]
        return fewer + [[*rest, shell] for rest in fewer for shell in self._pool]

    def _grown(self, trial: Trial) -> list[Shells]:
        """With one shell more, or with those of the highest group of bands that was left out."""
        excluded = trial.subspace.excluded
        deeper = self._cuts[max((cut for cut in self._cuts if cut < excluded), default=0)]
        group = [shell for shell in self._cuts[excluded] if shell not in deeper]
        return [[*trial.shells, *group], *([*trial.shells, shell] for shell in self._pool)]

    def _measured(self, sets: Iterable[Shells]) -> list[Trial]:
        trials = [
            self._judge.measure(shells, _highest_cut(self._cuts, shells), whole=True)
            for shells in sets
            if shells and all(shell.differs_from(shells[:i]) for i, shell in enumerate(shells))
        ]
        return [trial for trial in trials if trial]


def _count(shells: Shells) -> int:
    return sum(map(len, shells))
