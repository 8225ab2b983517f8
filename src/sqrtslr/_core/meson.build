probe = run_command(
  py,
  '-c',
  '''
from importlib.util import find_spec
from pathlib import Path
declarations = Path(find_spec("scipy").origin).parent / "linalg" / "cython_lapack.pxd"
print("blas_int" in declarations.read_text())
''',
  check: true,
)
blas_int = configure_file(
  input: 'base/blas_int.pxd.in',
  output: 'blas_int.pxd',
  configuration: {
    'DECLARATION': probe.stdout().strip() == 'True' ? 'from scipy.linalg.cython_lapack cimport blas_int' : 'ctypedef int blas_int',
  },
)

numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
numpy = declare_dependency(
  compile_args: [
    '-I' + numpy_headers.stdout().strip(),
    '-DNPY_NO_DEPRECATED_API=NPY_1_23_API_VERSION',
  ],
)

cython_args = [
  '-Xboundscheck=False,wraparound=False,cdivision=True,auto_pickle=False,initializedcheck=False',
  '--include-dir', meson.current_build_dir(),
  '--include-dir', meson.project_source_root() / 'src',
]

# The kernels do the arithmetic. Loops here are a few turns long, and only lose by being vectorised.
# A step is many small functions, which are worth inlining beyond the compiler's habit.
core_args = cc.get_supported_arguments(
  '-fno-math-errno',
  '-fno-tree-vectorize',
  '--param=max-inline-insns-single=500',
  '--param=inline-unit-growth=70',
)

common = {
  'cython_args': cython_args,
  'c_args': core_args,
  'include_directories': [csrc_headers, include_directories('../include')],
}

# The longest job. As a library it is a step further from the end, so Ninja starts with it.
doors = static_library(
  'doors',
  'doors.pyx',
  dependencies: [py.dependency(), numpy],
  gnu_symbol_visibility: 'hidden',
  kwargs: common,
)
py.extension_module(
  'doors',
  link_whole: doors,
  objects: csrc,
  dependencies: libm,
  install: true,
  subdir: 'sqrtslr/_core',
)
py.install_sources('__init__.py', 'doors.pyi', subdir: 'sqrtslr/_core')

# LAPACK's kernels are a module of their own, since importing scipy.linalg is slow.
foreach module : ['codes', 'lapack']
  py.extension_module(
    module,
    f'base/@module@.pyx',
    dependencies: libm,
    install: true,
    subdir: 'sqrtslr/_core/base',
    kwargs: common,
  )
endforeach
py.install_sources('base/__init__.py', 'base/codes.pyi', 'base/lapack.pyi', subdir: 'sqrtslr/_core/base')
