// Deflates a document at a fast and at the default level, and inflates it again.
#include "workload.h"
#include <stdio.h>
#include <stdlib.h>
#include <zlib.h>

enum { SIZE = 256 << 10 };

int main(void) {
    Bytef *input = malloc(SIZE), *packed = malloc(compressBound(SIZE)), *output = malloc(SIZE);
    write_document((char *)input, SIZE);
    for (int level = 1; level <= 6; level += 5) {
        uLongf packed_size = compressBound(SIZE), output_size = SIZE;
        REQUIRE(compress2(packed, &packed_size, input, SIZE, level) == Z_OK);
        REQUIRE(uncompress(output, &output_size, packed, packed_size) == Z_OK);
        REQUIRE(checksum(output, output_size) == checksum(input, SIZE));
        printf("level %d: %lu bytes, crc %lx\n", level, packed_size, crc32(0, packed, packed_size));
    }
}
