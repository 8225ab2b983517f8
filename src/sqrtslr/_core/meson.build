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
  input: 'blas_int.pxd.in',
  output: 'blas_int.pxd',
  configuration: {
    'DECLARATION': probe.stdout().strip() == 'True' ? 'from scipy.linalg.cython_lapack cimport blas_int' : 'ctypedef int blas_int',
  },
)

cython_args = [
  '-Xboundscheck=False,wraparound=False,cdivision=True,auto_pickle=False,initializedcheck=False',
  '--include-dir', meson.current_build_dir(),
]

core_args = cc.get_supported_arguments('-fno-math-errno')
if get_option('poison')
  core_args += '-DSLR_POISON=1'
endif

# From the bottom up: each module uses only those before it.
modules = [
  'block',
  'backends',
  'lapack',
  'rank',
  'sources',
  'noise',
  'means',
  'winding',
  'differences',
  'regression',
  'linearise',
  'exact',
  'precision',
  'drift',
  'steps',
  'backward',
  'convergence',
  'workspace',
  'report',
  'ahead',
  'simulation',
  'passes',
  'numbers',
  'interpreted',
  'bound',
  'factors',
  'paths',
  'batch',
  'single',
  'update',
  'channel',
  'online',
  'discretize',
  'capi',
]

foreach module : modules
  py.extension_module(
    module,
    module + '.pyx',
    cython_args: cython_args,
    c_args: core_args,
    include_directories: [csrc_headers, include_directories('../include')],
    link_with: module == 'backends' ? [csrc] : [],
    dependencies: libm,
    install: true,
    subdir: 'sqrtslr/_core',
  )
endforeach

fs = import('fs')
py.install_sources('__init__.py', subdir: 'sqrtslr/_core')
foreach module : modules
  if fs.exists(module + '.pyi')
    py.install_sources(module + '.pyi', subdir: 'sqrtslr/_core')
  endif
endforeach
