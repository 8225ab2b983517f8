#include "dispatch.h"

#define DECLARE(isa)                                                          \
    extern const slr_kernels slr_one_##isa##_f64, slr_one_##isa##_f32;        \
    extern const slr_kernels slr_many_##isa##_f64, slr_many_##isa##_f32;      \
    extern const slr_model slr_models_##isa##_f64[], slr_models_##isa##_f32[]

#define BUILD(isa, narrow)                                   \
    {#isa,                                                   \
     {&slr_one_##narrow##_f64, &slr_one_##narrow##_f32},     \
     {&slr_one_##isa##_f64, &slr_one_##isa##_f32},           \
     {&slr_many_##isa##_f64, &slr_many_##isa##_f32},         \
     {slr_models_##isa##_f64, slr_models_##isa##_f32}}

DECLARE(portable);
#ifdef SLR_X86
DECLARE(avx2);
DECLARE(avx512);
#endif

static const slr_build builds[] = {
    BUILD(portable, portable),
#ifdef SLR_X86
    BUILD(avx2, avx2),
    /* One small matrix cannot fill 512 bits. */
    BUILD(avx512, avx2),
#endif
};

static int usable_count(void) {
#ifdef SLR_X86
    /* These also ask whether the operating system saves the wide registers. */
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 3 : 2;
#endif
    return 1;
}

const slr_build *slr_usable_build(int index) {
    return index >= 0 && index < usable_count() ? &builds[index] : NULL;
}
