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

# Outside the kernels, loops are a few turns long, and only lose by being vectorised.
core_args = cc.get_supported_arguments('-fno-math-errno', '-fno-tree-vectorize')
common = {
  'cython_args': cython_args,
  'include_directories': [csrc_headers, include_directories('../include')],
}

# The longest job. As a library it is a step further from the end, so Ninja starts with it.
# A step is many small functions, which are worth inlining beyond the compiler's habit.
recursion = static_library(
  'recursion',
  'recursion.pyx',
  c_args: core_args + cc.get_supported_arguments(
    '--param=max-inline-insns-single=500',
    '--param=inline-unit-growth=200',
  ),
  dependencies: py.dependency(),
  gnu_symbol_visibility: 'hidden',
  kwargs: common,
)
py.extension_module(
  'recursion',
  link_whole: recursion,
  dependencies: libm,
  install: true,
  subdir: 'sqrtslr/_core',
)

# By folder. LAPACK's kernels are apart from the others, since importing scipy.linalg is slow.
modules = {
  'base': ['codes', 'lapack', 'native'],
  'bindings': [
    'bank', 'batch', 'callbacks', 'discretize', 'flow', 'gaussians', 'gradient', 'maps',
    'operations', 'paths', 'repeat', 'roster', 'steps',
  ],
  'capi': ['table'],
}
lighter = cc.get_supported_arguments('-O2')
vectorised = cc.get_supported_arguments('-fno-math-errno')
own_args = {'lapack': core_args, 'flow': vectorised, 'bank': vectorised}
linked = {'native': csrc, 'table': statuses}
foreach folder, names : modules
  foreach name : names
    py.extension_module(
      name,
      folder / name + '.pyx',
      c_args: own_args.get(name, core_args + lighter),
      objects: linked.get(name, []),
      dependencies: [libm, numpy],
      install: true,
      subdir: 'sqrtslr/_core' / folder,
      kwargs: common,
    )
    py.install_sources(folder / name + '.pyi', subdir: 'sqrtslr/_core' / folder)
  endforeach
  py.install_sources(folder / '__init__.py', subdir: 'sqrtslr/_core' / folder)
endforeach
py.install_sources('__init__.py', 'reports.py', subdir: 'sqrtslr/_core')
