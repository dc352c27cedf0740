/* Loads a build of the core and makes the calls that remote.py sends it, so that the Python tests
 * can run that build under an emulator or under sanitizers. Each array gets a block of its own
 * exact size, which lets AddressSanitizer see one step past its end.
 */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { INTEGER, DOUBLE, ARRAY };

/* x86-64 and ARM pass integers and doubles in separate queues, so one type can call them all. */
#define FOUR(a, n) a[n], a[n + 1], a[n + 2], a[n + 3]
typedef intptr_t I;
typedef double D;
typedef I Function(I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, D, D, D, D, D, D, D, D);

static void take(void *to, size_t bytes) {
    if (fread(to, 1, bytes, stdin) != bytes) exit(0);
}

int main(int count, char **arguments) {
    void *library = count == 2 ? dlopen(arguments[1], RTLD_NOW) : NULL;
    if (!library) return fprintf(stderr, "%s\n", dlerror()), 1;
    for (;;) {
        struct { char name[56]; int64_t count; } call;
        I integers[16] = {0}, bytes[16] = {0};
        D doubles[8] = {0};
        void *arrays[16] = {0};
        take(&call, sizeof call);
        for (int i = 0, d = 0; i + d < call.count;) {
            struct { int64_t kind; union { int64_t integer; double real; }; } given;
            take(&given, sizeof given);
            if (given.kind == DOUBLE) {
                doubles[d++] = given.real;
            } else if (given.kind == ARRAY) {
                take(arrays[i] = malloc(given.integer), bytes[i] = given.integer);
                integers[i] = (I)arrays[i], i++;
            } else {
                integers[i++] = given.integer;
            }
        }
        Function *function = dlsym(library, call.name);
        int64_t result = function(FOUR(integers, 0), FOUR(integers, 4), FOUR(integers, 8),
                                  FOUR(integers, 12), FOUR(doubles, 0), FOUR(doubles, 4));
        fwrite(&result, sizeof result, 1, stdout);
        for (int i = 0; i < 16; i++) {
            if (arrays[i]) fwrite(arrays[i], 1, bytes[i], stdout);
            free(arrays[i]);
        }
        fflush(stdout);
    }
}
