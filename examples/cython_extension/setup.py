"""Build with `pip install --no-build-isolation .`, given sqrtslr, Cython and setuptools."""

from Cython.Build import cythonize
from setuptools import Extension, setup

import sqrtslr

extension = Extension("beacons", ["beacons.pyx"], include_dirs=[sqrtslr.get_include()])
setup(ext_modules=cythonize([extension]))
