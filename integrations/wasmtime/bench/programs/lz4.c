// Compresses a document with LZ4 at several speeds and with LZ4-HC, and restores it.
#include "workload.h"
#include <lz4.h>
#include <lz4hc.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 384 << 10, CAPACITY = LZ4_COMPRESSBOUND(SIZE) };

int main(void) {
    char *input = malloc(SIZE), *packed = malloc(CAPACITY), *output = malloc(SIZE);
    write_document(input, SIZE);
    for (int speed = 0; speed <= 4; speed++) {
        int packed_size = speed ? LZ4_compress_fast(input, packed, SIZE, CAPACITY, speed)
                                : LZ4_compress_HC(input, packed, SIZE, CAPACITY, 3);
        REQUIRE(LZ4_decompress_safe(packed, output, packed_size, SIZE) == SIZE);
        REQUIRE(checksum(output, SIZE) == checksum(input, SIZE));
        printf("speed %d: %d bytes, checksum %llx\n", speed, packed_size,
               checksum(packed, packed_size));
    }
}
