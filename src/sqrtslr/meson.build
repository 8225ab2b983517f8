subdir('_core')

install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir() / 'sqrtslr',
  strip_directory: true,
  exclude_files: ['meson.build'],
  exclude_directories: ['_core', '__pycache__', 'models/__pycache__'],
)
