/* Serves calls of the compiled step over a pipe. See aarch64.py, which writes routines.h. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "routines.h"

int run(int64_t *result, void **exception, void *workspace, void *out, int64_t operation,
        int64_t count, double share);

int main(int argc, char **argv) {
    size_t size = strtoul(argv[1], 0, 10), out = strtoul(argv[2], 0, 10);
    char *memory = aligned_alloc(64, size);
    void *exception, *base = memory;
    struct { int64_t operation, count; double share; } call;
    fwrite(&base, sizeof base, 1, stdout);
    fwrite(routines, sizeof routines, 1, stdout);
    while (fflush(stdout) == 0 && fread(&call, sizeof call, 1, stdin) && fread(memory, size, 1, stdin)) {
        int64_t result;
        if (run(&result, &exception, memory, memory + out, call.operation, call.count, call.share))
            return 1;
        fwrite(&result, sizeof result, 1, stdout);
        fwrite(memory, size, 1, stdout);
    }
    return 0;
}
