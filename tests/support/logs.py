"""A known log, for the tests that write it in some form and expect it back."""

import warnings
from datetime import datetime, timedelta

import numpy as np

import soqn

# Whole milliseconds over about three days, across the end of a month.
MILLISECONDS = np.append(0, np.random.default_rng(1).integers(1, 8_000_000, 59).cumsum())
SECONDS = MILLISECONDS / 1000
START = datetime(2024, 1, 30, 22, 15, 3)
MOMENTS = [START + timedelta(milliseconds=int(step)) for step in MILLISECONDS]
EPOCH = 1706652903000 + MILLISECONDS
KINDS = ["Café", "tea", "tea"] * 20


def spelled(template, moment):
    """strftime, with %L for milliseconds, %s for seconds since 1970, and the same on every system for %e and %-X."""
    template = template.replace("%L", f"{moment.microsecond // 1000:03}").replace("%e", f"{moment.day:2}")
    template = template.replace("%s", str((moment.replace(tzinfo=None) - datetime(1970, 1, 1)) // timedelta(seconds=1)))
    for code in "dmHIMS":
        template = template.replace(f"%-{code}", str(int(moment.strftime(f"%{code}"))))
    return moment.strftime(template.replace("%-L", str(moment.microsecond // 1000)))


def text(template, header=None, moments=MOMENTS):
    return "\n".join([header] * bool(header) + [spelled(template, moment) for moment in moments]) + "\n"


def with_notes(read, *arguments, **options):
    """The result, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", soqn.SoqnWarning)
        return read(*arguments, **options), "\n".join(str(warning.message) for warning in caught)


def assert_clean(log, types=False, whole_seconds=False):
    np.testing.assert_allclose(log.times, np.floor(SECONDS) if whole_seconds else SECONDS, rtol=0, atol=1e-6)
    if types:
        assert [log.type_names[code] for code in log.types] == KINDS
