"""Only the list of packages; the rest is in pyproject.toml."""

from setuptools import find_packages, setup

# qcore/kernels is a link, and so is not found in a checkout that has no symbolic links.
setup(packages=sorted({*find_packages(include=["qcore*"]), "qcore.kernels"}))
