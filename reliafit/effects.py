"""What a repair or a preventive maintenance does to a system's virtual age or intensity."""

from dataclasses import dataclass
from numbers import Integral

from reliafit._nested import NestedParams

__all__ = ["ARA", "ARI", "QuasiRenewal"]


def _check_memory(memory: int | None, unlimited: str) -> None:
    whole = isinstance(memory, Integral) and not isinstance(memory, bool)
    if memory is not None and not (whole and memory >= 1):
        raise ValueError(
            f"memory is {memory!r}; give a whole number from 1, or None for {unlimited}."
        )


@dataclass(frozen=True)
class ARA(NestedParams):
    """Arithmetic reduction of age: remove a share ``rho`` of recently gained age.

    Parameters
    ----------
    memory : int or None, default=None
        How many of the latest intervals between maintenances, of any type, are reduced.
        1 is Kijima's type I model. None, for all of them, is his type II.
    harmful : bool, default=False
        Whether ``rho`` may be negative, so that the maintenance adds age. With unlimited memory
        and a hazard that grows without bound, such repairs can bring infinitely many failures
        before a finite age.

    See Also
    --------
    ARI : Reduces the intensity instead.
    QuasiRenewal : Changes the speed of ageing.

    References
    ----------
    Doyen and Gaudoin, "Classes of imperfect repair models based on reduction of failure intensity
    or virtual age", 2004.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> from reliafit.datasets import make_virtual_age
    >>> y = make_virtual_age(covariate=None, random_state=0)
    >>> list(VirtualAgeCoxModel(repair=ARA(memory=2)).fit(y).params_.index)
    ['scale', 'shape', 'repair_rho']
    """

    memory: int | None = None
    harmful: bool = False

    def __post_init__(self) -> None:
        _check_memory(self.memory, "all the age")
        if self.harmful not in (False, True):
            raise ValueError(f"harmful is {self.harmful!r}; give True or False.")

    def __repr__(self) -> str:
        return f"ARA(memory={self.memory!r}{', harmful=True' if self.harmful else ''})"


@dataclass(frozen=True)
class ARI(NestedParams):
    """Arithmetic reduction of intensity: a repair removes a share ``rho`` of the failure rate.

    After n failures at ages T, the hazard h(t) is lowered by
    ``rho * sum((1 - rho)**j * h(T[n - j]) for j in range(min(memory, n)))``, and goes on rising
    as it would have. This is an effect of repairs only. It needs a hazard that does not fall, and
    PM that is ignored, minimal or perfect.

    Parameters
    ----------
    memory : int or None, default=None
        How many of the latest failures count. With 1, a repair removes a share of the intensity
        gained since the last one. With None, for all of them, it removes a share of the whole.

    See Also
    --------
    ARA : Reduces the age instead.

    References
    ----------
    Doyen and Gaudoin, "Classes of imperfect repair models based on reduction of failure intensity
    or virtual age", 2004.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> from reliafit.datasets import make_virtual_age
    >>> y = make_virtual_age(covariate=None, random_state=0)
    >>> list(VirtualAgeCoxModel(repair=ARI(memory=1)).fit(y).params_.index)
    ['scale', 'shape', 'repair_rho']
    """

    memory: int | None = None

    def __post_init__(self) -> None:
        _check_memory(self.memory, "all failures")


@dataclass(frozen=True)
class QuasiRenewal(NestedParams):
    """Restart the age, and change the speed at which it grows.

    After K maintenances of this type the times between failures are stretched by
    ``ratio ** f(K)``: with a ``ratio`` below 1 they shrink.

    Parameters
    ----------
    growth : {"linear", "sqrt", "log"}, default="linear"
        f(K) is K, sqrt(K) or log(K + 1).
    age : ARA or None, default=None
        Reduce the age as this effect does. None sets it to 0.

    See Also
    --------
    ARA : Reduces the age, and keeps its speed.

    References
    ----------
    Wang and Pham, "A quasi renewal process and its applications in imperfect maintenance", 1996.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> from reliafit.datasets import make_virtual_age
    >>> y = make_virtual_age(covariate=None, random_state=0)
    >>> list(VirtualAgeCoxModel(repair=QuasiRenewal()).fit(y).params_.index)
    ['scale', 'shape', 'repair_ratio']
    """

    growth: str = "linear"
    age: ARA | None = None

    def __post_init__(self) -> None:
        if self.growth not in ("linear", "sqrt", "log"):
            raise ValueError(f"growth is {self.growth!r}; choose 'linear', 'sqrt' or 'log'.")
        if self.age is not None and not isinstance(self.age, ARA):
            raise ValueError(f"age is {self.age!r}; give an ARA(...) object, or None.")


# The words that stand for an effect with parameters.
NAMED = {
    "ara1": ARA(1),
    "kijima1": ARA(1),
    "ara_inf": ARA(),
    "kijima2": ARA(),
    "ari1": ARI(1),
    "ari_inf": ARI(),
    "qr": QuasiRenewal(),
}


def named_effect(word: str) -> NestedParams | str:
    """Return the effect that a word stands for, or the word itself if there is none."""
    return NAMED.get(word, word)
