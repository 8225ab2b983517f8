from setuptools import Extension, setup

# No include path: the only sqrtslr.h in reach is the released one beside the source.
setup(ext_modules=[Extension("consumer", ["consumer.c"])])
