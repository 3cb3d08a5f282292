// Sorts numbers and records with heapsort. Each index comes from a comparison of loaded values and
// the loops are short, so a test in front of one seldom pays.
#include "workload.h"
#include <stdio.h>
#include <stdlib.h>

#define SORT __attribute__((noinline))

enum { NUMBERS = 60000, RECORDS = 20000 };

struct record {
    uint32_t key, serial;
    uint64_t payload;
};

static void sift_number(uint32_t *heap, size_t at, size_t count) {
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        if (child + 1 < count && heap[child] < heap[child + 1]) child++;
        if (heap[at] >= heap[child]) return;
        uint32_t parent = heap[at];
        heap[at] = heap[child];
        heap[child] = parent;
    }
}

SORT void sort_numbers(uint32_t *numbers, size_t count) {
    for (size_t at = count / 2; at-- > 0;) sift_number(numbers, at, count);
    while (count-- > 1) {
        uint32_t largest = numbers[0];
        numbers[0] = numbers[count];
        numbers[count] = largest;
        sift_number(numbers, 0, count);
    }
}

static int precedes(const struct record *a, const struct record *b) {
    return a->key != b->key ? a->key < b->key : a->serial < b->serial;
}

// Moves a hole down, where sift_number swaps.
static void sift_record(struct record *heap, size_t at, size_t count, struct record moved) {
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        if (child + 1 < count && precedes(&heap[child], &heap[child + 1])) child++;
        if (!precedes(&moved, &heap[child])) break;
        heap[at] = heap[child];
    }
    heap[at] = moved;
}

SORT void sort_records(struct record *records, size_t count) {
    for (size_t at = count / 2; at-- > 0;) sift_record(records, at, count, records[at]);
    while (count-- > 1) {
        struct record last = records[count];
        records[count] = records[0];
        sift_record(records, 0, count, last);
    }
}

int main(void) {
    uint32_t *numbers = malloc(NUMBERS * sizeof *numbers);
    for (size_t i = 0; i < NUMBERS; i++) numbers[i] = random_below(UINT32_MAX);
    sort_numbers(numbers, NUMBERS);
    for (size_t i = 1; i < NUMBERS; i++) REQUIRE(numbers[i - 1] <= numbers[i]);
    printf("numbers %llx\n", checksum(numbers, NUMBERS * sizeof *numbers));

    struct record *records = malloc(RECORDS * sizeof *records);
    for (size_t i = 0; i < RECORDS; i++) records[i] = (struct record){random_below(5000), i, mix(i, 1)};
    sort_records(records, RECORDS);
    for (size_t i = 1; i < RECORDS; i++) REQUIRE(precedes(&records[i - 1], &records[i]));
    printf("records %llx\n", checksum(records, RECORDS * sizeof *records));
}
