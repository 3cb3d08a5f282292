// Inputs and checksums for the C drivers. Needs no libc, and gives the same results at every
// pointer width.
#pragma once
#include <stddef.h>
#include <stdint.h>

#define REQUIRE(condition) ((condition) ? (void)0 : __builtin_trap())

static uint64_t random_state = 0x2545f4914f6cdd1d;

static inline uint32_t random_below(uint32_t limit) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (random_state >> 32) * limit >> 32;
}

static inline uint64_t mix(uint64_t hash, uint64_t value) {
    hash = (hash ^ value) * 0x100000001b3;
    return hash ^ hash >> 29;
}

static inline uint64_t checksum(const void *data, size_t size) {
    const uint8_t *bytes = data;
    uint64_t hash = size, word;
    for (; size >= 8; size -= 8, bytes += 8) {
        __builtin_memcpy(&word, bytes, 8);
        hash = mix(hash, word);
    }
    while (size--) hash = mix(hash, *bytes++);
    return hash;
}

enum { LONGEST_WORD = 10 };

// Writes a word and returns its length. As in prose, a few words are far more common than the rest.
static inline size_t write_word(char *out) {
    uint32_t rank = random_below(2u << random_below(12));
    uint64_t letters = mix(mix(rank, 1), 2);
    size_t length = 2 + rank % (LONGEST_WORD - 1);
    for (size_t i = 0; i < length; i++, letters >>= 5)
        out[i] = "eeetttaaooiinnsshrrdlcumwfgypbvk"[letters & 31];
    return length;
}

// Fills `out` with three parts of text and one part of binary records.
static inline void write_document(char *out, size_t size) {
    size_t at = 0;
    while (at + LONGEST_WORD + 1 < size / 4 * 3) {
        at += write_word(out + at);
        out[at++] = "             ,.\n"[random_below(16)];
    }
    for (uint32_t id = 0; at + 16 <= size; at += 16, id++) {
        uint32_t record[4] = {id, random_below(8), 1000 + random_below(300), id / 64};
        __builtin_memcpy(out + at, record, 16);
    }
    while (at < size) out[at++] = 0;
}
