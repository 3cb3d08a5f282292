// Builds a sparse graph, then finds shortest paths, ranks and components. It needs no libc,
// so that it builds for memory64.
#include "workload.h"

#define STAGE __attribute__((noinline))

enum { NODES = 12000, EDGES = 72000, PAGE = 65536 };

struct edge {
    uint32_t from, to, weight;
};

struct graph {
    uint32_t nodes;
    // Node n's edges are edges[first[n]] up to edges[first[n + 1]].
    uint32_t *first;
    struct edge *edges;
};

struct visit {
    uint32_t distance, node;
};

// Fresh pages are zero.
static void *allocate(size_t size) {
    size_t page = __builtin_wasm_memory_grow(0, size / PAGE + 1);
    REQUIRE(page != (size_t)-1);
    return (void *)(page * PAGE);
}

__attribute__((import_module("wasi_snapshot_preview1"), import_name("fd_write"))) uint32_t
fd_write(uint32_t fd, uint32_t buffers, uint32_t count, uint32_t written);

// WASI takes 32-bit addresses, and static data lies low enough.
static void print_hex(uint64_t value) {
    static char line[17];
    static uint32_t buffer[2], written;
    for (int i = 15; i >= 0; i--, value >>= 4) line[i] = "0123456789abcdef"[value & 15];
    line[16] = '\n';
    buffer[0] = (uintptr_t)line;
    buffer[1] = sizeof line;
    REQUIRE(fd_write(1, (uintptr_t)buffer, 1, (uintptr_t)&written) == 0);
}

STAGE void sort_edges(struct graph *graph, const struct edge *edges, size_t count) {
    for (size_t i = 0; i < count; i++) graph->first[edges[i].from]++;
    for (size_t n = 0; n < graph->nodes; n++) graph->first[n + 1] += graph->first[n];
    for (size_t i = count; i-- > 0;) graph->edges[--graph->first[edges[i].from]] = edges[i];
}

static void push(struct visit *heap, size_t at, struct visit visit) {
    for (; at > 0 && heap[(at - 1) / 2].distance > visit.distance; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = visit;
}

static struct visit pop(struct visit *heap, size_t left) {
    struct visit nearest = heap[0], last = heap[left];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < left; at = child) {
        child += child + 1 < left && heap[child + 1].distance < heap[child].distance;
        if (last.distance <= heap[child].distance) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return nearest;
}

STAGE void shortest_paths(const struct graph *graph, uint32_t source, uint32_t *distance,
                          struct visit *heap) {
    for (size_t n = 0; n < graph->nodes; n++) distance[n] = n == source ? 0 : UINT32_MAX;
    size_t waiting = 0;
    push(heap, waiting++, (struct visit){0, source});
    while (waiting) {
        struct visit visit = pop(heap, --waiting);
        if (visit.distance > distance[visit.node]) continue;
        for (size_t i = graph->first[visit.node]; i < graph->first[visit.node + 1]; i++) {
            struct visit next = {visit.distance + graph->edges[i].weight, graph->edges[i].to};
            if (next.distance >= distance[next.node]) continue;
            distance[next.node] = next.distance;
            push(heap, waiting++, next);
        }
    }
}

STAGE void spread_rank(const struct graph *graph, const float *rank, float *next) {
    for (size_t n = 0; n < graph->nodes; n++) next[n] = 0.15f;
    for (size_t n = 0; n < graph->nodes; n++) {
        uint32_t first = graph->first[n], end = graph->first[n + 1];
        for (size_t i = first; i < end; i++)
            next[graph->edges[i].to] += 0.85f * rank[n] / (end - first);
    }
}

static uint32_t find_root(uint32_t *parent, uint32_t node) {
    while (parent[node] != node) node = parent[node] = parent[parent[node]];
    return node;
}

STAGE uint32_t count_components(const struct graph *graph, uint32_t heaviest, uint32_t *parent) {
    uint32_t components = graph->nodes;
    for (size_t n = 0; n < graph->nodes; n++) parent[n] = n;
    for (size_t i = 0; i < graph->first[graph->nodes]; i++) {
        if (graph->edges[i].weight > heaviest) continue;
        uint32_t a = find_root(parent, graph->edges[i].from);
        uint32_t b = find_root(parent, graph->edges[i].to);
        parent[a] = b;
        components -= a != b;
    }
    return components;
}

void _start(void) {
    struct edge *edges = allocate(EDGES * sizeof *edges);
    for (size_t i = 0; i < EDGES; i++)
        edges[i] = (struct edge){random_below(NODES), random_below(NODES), 1 + random_below(100)};
    struct graph graph = {NODES, allocate((NODES + 1) * 4), allocate(EDGES * sizeof *edges)};
    sort_edges(&graph, edges, EDGES);

    uint32_t *per_node = allocate(NODES * 4);
    struct visit *heap = allocate((EDGES + 1) * sizeof *heap);
    for (uint32_t source = 0; source < 3; source++) {
        shortest_paths(&graph, source, per_node, heap);
        print_hex(checksum(per_node, NODES * 4));
    }

    float *rank = allocate(NODES * 4), *next = allocate(NODES * 4);
    for (int i = 0; i < 5; i++) spread_rank(&graph, rank, next), spread_rank(&graph, next, rank);
    print_hex(checksum(rank, NODES * 4));

    for (uint32_t heaviest = 5; heaviest <= 40; heaviest *= 2)
        print_hex(count_components(&graph, heaviest, per_node));
}
