project(
  'swreg', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.5',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'swreg',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: [
    '_core',
    '__pycache__',
    '_arx/__pycache__',
    '_cli/__pycache__',
    '_solvers/__pycache__',
    'losses/__pycache__',
    'theory/__pycache__',
  ],
)

subdir('swreg/_core')
