"""The real data sets that ship with the package."""

from importlib import resources

from reliafit.data import Histories, read_histories


def _load(name: str) -> Histories:
    with resources.as_file(resources.files("reliafit.datasets") / "data" / name) as path:
        histories = read_histories(path)
    return histories.replace(reading=[f"{line}; times in days" for line in histories.reading])


def load_valve_seats() -> Histories:
    """Load the valve seat replacements of a fleet of diesel engines.

    Returns
    -------
    Histories
        41 engines with 48 replacements, some of them tied. Ages are in days.

    See Also
    --------
    reliafit.MeanCumulativeFunction : Shows how the replacements add up with age.

    Notes
    -----
    From Nelson and Doganaksoy (1989), by way of the R package survival (LGPL).

    Examples
    --------
    >>> y = load_valve_seats()
    >>> len(y), int(y.n_failures.sum())
    (41, 48)
    """
    return _load("valve_seats.csv")


def load_cgd() -> Histories:
    """Load the infections in a trial of gamma interferon for chronic granulomatous disease.

    Returns
    -------
    Histories
        128 patients with 76 infections, in days since randomisation. The attributes are
        ``treat``, ``sex``, ``age``, ``height``, ``weight``, ``inherit``, ``steroids``,
        ``propylac``, ``hos.cat`` and ``center``.

    See Also
    --------
    reliafit.AndersenGill : Estimates the effect of the treatment.

    Notes
    -----
    From Fleming and Harrington (1991), by way of the R package survival (LGPL).

    Examples
    --------
    >>> y = load_cgd()
    >>> len(y), int(y.n_failures.sum())
    (128, 76)
    """
    return _load("cgd.csv")
