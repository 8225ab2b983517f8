project(
  'sqrtslr',
  'c',
  'cython',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11', 'warning_level=2'],
)

cc = meson.get_compiler('c')
py = import('python').find_installation(pure: false)
libm = cc.find_library('m', required: false)

subdir('src/csrc')
subdir('src/sqrtslr')
