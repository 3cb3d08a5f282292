// Compresses a document with three of zstd's match finders, and restores it.
#include "workload.h"
#include <stdio.h>
#include <stdlib.h>
#include <zstd.h>

enum { SIZE = 320 << 10, CAPACITY = ZSTD_COMPRESSBOUND(SIZE) };

int main(void) {
    char *input = malloc(SIZE), *packed = malloc(CAPACITY), *output = malloc(SIZE);
    write_document(input, SIZE);
    for (int level = 1; level <= 5; level += 2) {
        size_t packed_size = ZSTD_compress(packed, CAPACITY, input, SIZE, level);
        REQUIRE(!ZSTD_isError(packed_size));
        REQUIRE(ZSTD_decompress(output, SIZE, packed, packed_size) == SIZE);
        REQUIRE(checksum(output, SIZE) == checksum(input, SIZE));
        printf("level %d: %zu bytes, checksum %llx\n", level, packed_size,
               checksum(packed, packed_size));
    }
}
