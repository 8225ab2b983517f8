"""Build with `pip install --no-build-isolation .`, where sqrtslr and setuptools are installed."""

from setuptools import Extension, setup

import sqrtslr

setup(ext_modules=[Extension("pendulum", ["pendulum.c"], include_dirs=[sqrtslr.get_include()])])
