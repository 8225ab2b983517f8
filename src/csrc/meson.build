# Each template is compiled once for every instruction set, precision and layout, and
# dispatch.c chooses among the builds at import.
instruction_sets = {'portable': {'bytes': 16, 'flags': []}}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows' and get_option('simd') == 'auto'
  avx2 = ['-mavx2', '-mfma']
  avx512 = avx2 + ['-mavx512f', '-mavx512dq']
  if cc.has_multi_arguments(avx512)
    instruction_sets += {
      'avx2': {'bytes': 32, 'flags': avx2},
      'avx512': {'bytes': 64, 'flags': avx512},
    }
    dispatch_args += '-DSLR_X86'
  endif
endif

# The kernels are vectorised already, and count on their small loops being unrolled. The other
# passes named here only take time.
template_args = cc.get_supported_arguments(
  '-fno-math-errno',
  '-ffp-contract=fast',
  '-fno-tree-loop-vectorize',
  '-fno-tree-slp-vectorize',
  '-fno-tree-loop-distribute-patterns',
  '-fno-gcse',
  '-fno-gcse-after-reload',
  '-fno-unswitch-loops',
  '--param=max-completely-peeled-insns=600',
)
if get_option('simd') == 'scalar'
  template_args += '-DSLR_SCALAR'
endif

builds = []
foreach isa, target : instruction_sets
  foreach single : [0, 1]
    foreach across : [0, 1]
      # Unrolling for small sizes is not worth its time in a fallback, or a build for large ones.
      plain = (isa == 'portable' and 'avx2' in instruction_sets) or (isa == 'avx512' and across == 0)
      plain = plain or get_option('simd') == 'scalar'
      builds += static_library(
        f'@isa@_@single@_@across@',
        across == 1 ? ['kernels/table.c', 'models/list.c'] : ['kernels/table.c'],
        c_args: template_args + target['flags'] + [
          f'-DSLR_ISA=@isa@',
          '-DSLR_BYTES=@0@'.format(target['bytes']),
          f'-DSLR_SINGLE=@single@',
          f'-DSLR_ACROSS=@across@',
          '-DSLR_UNROLLED=@0@'.format(plain ? 0 : 1),
        ],
        gnu_symbol_visibility: 'hidden',
      )
    endforeach
  endforeach
endforeach

csrc_headers = include_directories('.')
builds += static_library(
  'csrc',
  ['dispatch.c', 'interrupt.c'],
  c_args: dispatch_args,
  gnu_symbol_visibility: 'hidden',
)
csrc = []
foreach build : builds
  csrc += build.extract_all_objects(recursive: false)
endforeach
statuses = static_library(
  'statuses',
  'statuses.c',
  gnu_symbol_visibility: 'hidden',
).extract_all_objects(recursive: false)
