/* The CPU's features, and FFTW, which is opened at run time so that building needs only libc. */
#include <dlfcn.h>
#include <stdio.h>
#ifdef __arm__
#include <sys/auxv.h>
#endif

#include "core.h"

/* From FFTW's interface. An estimated plan is the same in every run, and so are its results. */
enum { FORWARD = -1, DESTROY_INPUT = 1, ESTIMATE = 64 };

static void *(*plan_many_dft)(int rank, const int *size, int batch, float *in, const int *in_shape,
                              int in_stride, int in_distance, float *out, const int *out_shape,
                              int out_stride, int out_distance, int sign, unsigned flags);
static void (*execute_dft)(void *plan, float *in, float *out);

/* Whether the CPU and the kernel can run this machine's second build. */
Size core_is_wide(void) {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#elif defined(__arm__)
    return (getauxval(AT_HWCAP) & HWCAP_ARM_NEON) != 0;
#else
    return 0;
#endif
}

Size core_open_fftw(const char *path, char *version, Size room) {
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library) return 0;
    const char *name = dlsym(library, "fftwf_version");
    plan_many_dft = dlsym(library, "fftwf_plan_many_dft");
    execute_dft = dlsym(library, "fftwf_execute_dft");
    return name && plan_many_dft && execute_dft && snprintf(version, room, "%s", name) > 0;
}

/* Plans are kept for good: a node has one or two sizes. */
void *core_plan(Size size) {
    int n = size, batch = batch_of(size);
    float *in = zeros(2 * size * batch, sizeof *in), *out = zeros(2 * size * batch, sizeof *out);
    void *plan = NULL;
    if (in && out && n == size)
        plan = plan_many_dft(1, &n, batch, in, NULL, 1, n, out, NULL, 1, n, FORWARD,
                             ESTIMATE | DESTROY_INPUT);
    free(in);
    free(out);
    return plan;
}

static void transform(void *plan, float *samples, float *spectrum) {
    execute_dft(plan, samples, spectrum);
}
