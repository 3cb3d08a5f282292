// Compresses a document with bzip2 and restores it.
#include "workload.h"
#include <bzlib.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 160 << 10 };

void bz_internal_error(int code) { exit(code); }

int main(void) {
    char *input = malloc(SIZE), *packed = malloc(2 * SIZE), *output = malloc(SIZE);
    unsigned packed_size = 2 * SIZE, output_size = SIZE;
    write_document(input, SIZE);
    REQUIRE(BZ2_bzBuffToBuffCompress(packed, &packed_size, input, SIZE, 9, 0, 0) == BZ_OK);
    REQUIRE(BZ2_bzBuffToBuffDecompress(output, &output_size, packed, packed_size, 0, 0) == BZ_OK);
    REQUIRE(checksum(output, output_size) == checksum(input, SIZE));
    printf("%u bytes, checksum %llx\n", packed_size, checksum(packed, packed_size));
}
