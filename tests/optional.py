"""Packages that a machine may lack. A test that needs one of them is skipped there."""

import doctest
import importlib
import importlib.util

PACKAGES = """dask distributed h5py imagecodecs jax matio matplotlib openpyxl pandas pyarrow
    quaternion skimage tifffile torch"""
ABSENT = {name for name in PACKAGES.split() if importlib.util.find_spec(name) is None}


class _ImportedOnUse:
    """So that the other tests of a file still run."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):  # pytest looks for its markers on every name of a module
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


imagecodecs, openpyxl, quaternion = map(_ImportedOnUse, ("imagecodecs", "openpyxl", "quaternion"))


def absent_cause(error):
    """The absent package whose import led to this exception, if any did."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and str(error.name).partition(".")[0] in ABSENT:
            return error.name
        if hasattr(error, "failures"):  # of a page of examples, whose later ones need the first
            error = error.failures[0]
        if isinstance(error, doctest.UnexpectedException):
            error = error.exc_info[1]
            continue
        error = error.__cause__ or error.__context__
    return None
