"""Small published data sets."""

from cencore.data.sample import Sample

__all__ = ["insulating_fluid", "locomotive", "myeloma"]


def myeloma() -> Sample:
    """Survival of 112 patients with plasma cell myeloma, in months, counted at nine inspections.

    References
    ----------
    Carbone, Kellerhouse and Gehan (1967), American Journal of Medicine 42, 937-948.

    Examples
    --------
    >>> import cencore as cc
    >>> cc.datasets.myeloma()
    Sample of 112 units, 99 failures
    time  failures  withdrawn  at risk
     5.5        18          1      112
    10.5        16          1       93
    ...
    60.5         1          2        3
    """
    return Sample.progressive_interval(
        times=[5.5, 10.5, 15.5, 20.5, 25.5, 30.5, 40.5, 50.5, 60.5],
        failures=[18, 16, 18, 10, 11, 8, 13, 4, 1],
        removals=[1, 1, 3, 0, 0, 1, 2, 3, 2],
    )


def locomotive() -> Sample:
    """Life of 96 locomotive controls, in thousands of miles, grouped at 35, 45, ..., 135 with open ends.

    References
    ----------
    Nelson (1982), Applied Life Data Analysis.

    Examples
    --------
    >>> import cencore as cc
    >>> sample = cc.datasets.locomotive()
    >>> sample.n, sample.n_failures
    (96, 37)
    """
    return Sample.grouped(edges=range(35, 136, 10), counts=[1, 1, 5, 1, 3, 8, 2, 1, 4, 7, 4, 59])


def insulating_fluid() -> Sample:
    """Minutes to breakdown of 19 specimens of insulating fluid at 34 kV, under progressive Type-II censoring.

    References
    ----------
    Viveros and Balakrishnan (1994), from the data of Nelson (1982), Applied Life Data Analysis.

    Examples
    --------
    >>> import cencore as cc
    >>> sample = cc.datasets.insulating_fluid()
    >>> sample.n, sample.n_failures
    (19, 8)
    """
    return Sample.progressive(times=[0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35], removals=[0, 0, 3, 0, 3, 0, 0, 5])
