subdir('_core')

excluded = ['_core', '__pycache__']
foreach folder : ['_base', '_tracing', '_sources', '_tables', '_engine', '_estimators', '_export', '_fit', 'diagnostics', 'models', 'plot']
  excluded += folder / '__pycache__'
endforeach

install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir() / 'sqrtslr',
  strip_directory: true,
  exclude_files: ['meson.build'],
  exclude_directories: excluded,
)
