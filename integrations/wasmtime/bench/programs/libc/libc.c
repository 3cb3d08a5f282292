#include "libc.h"
#include <stdarg.h>

enum { PAGE = 65536, ALIGNMENT = 16 };

typedef uint64_t __attribute__((aligned(1), may_alias)) word;

// Each block follows its size. None is used twice, so each starts as zeros.
void *malloc(size_t size) {
    static uintptr_t next, end;
    if (!next) next = end = __builtin_wasm_memory_size(0) * PAGE;
    char *block = (char *)next + ALIGNMENT;
    next += ALIGNMENT + (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    if (next > end) {
        size_t pages = (next - end) / PAGE + 1;
        if (__builtin_wasm_memory_grow(0, pages) == (size_t)-1) __builtin_trap();
        end += pages * PAGE;
    }
    ((size_t *)block)[-1] = size;
    return block;
}

void *calloc(size_t count, size_t size) { return malloc(count * size); }

void *realloc(void *old, size_t size) {
    size_t had = old ? ((size_t *)old)[-1] : 0;
    return memcpy(malloc(size), old, had < size ? had : size);
}

void free(void *block) {}

// The programs call this only when they fail.
void exit(int code) { __builtin_trap(); }

// Copies upwards, which memmove relies on.
void *memcpy(void *to, const void *from, size_t size) {
    char *out = to;
    const char *in = from;
    for (; size >= 8; size -= 8, out += 8, in += 8) *(word *)out = *(const word *)in;
    while (size--) *out++ = *in++;
    return to;
}

void *memmove(void *to, const void *from, size_t size) {
    if ((uintptr_t)to - (uintptr_t)from >= size) return memcpy(to, from, size);
    char *out = to;
    const char *in = from;
    for (; size >= 8; size -= 8) *(word *)(out + size - 8) = *(const word *)(in + size - 8);
    while (size--) out[size] = in[size];
    return to;
}

void *memset(void *to, int byte, size_t size) {
    char *out = to;
    for (; size >= 8; size -= 8, out += 8) *(word *)out = (uint8_t)byte * 0x0101010101010101u;
    while (size--) *out++ = byte;
    return to;
}

int memcmp(const void *left, const void *right, size_t size) {
    for (const uint8_t *a = left, *b = right; size--; a++, b++)
        if (*a != *b) return *a - *b;
    return 0;
}

size_t strlen(const char *text) {
    size_t length = 0;
    while (text[length]) length++;
    return length;
}

char *stpcpy(char *to, const char *from) {
    while ((*to = *from++)) to++;
    return to;
}

static char *write_number(char *out, uint64_t number, unsigned base) {
    if (number >= base) out = write_number(out, number / base, base);
    *out = "0123456789abcdef"[number % base];
    return out + 1;
}

__attribute__((import_module("wasi_snapshot_preview1"), import_name("fd_write"))) uint32_t
fd_write(uint32_t fd, uint32_t buffers, uint32_t count, uint32_t written);

int printf(const char *format, ...) {
    // WASI takes 32-bit addresses, and static data lies low enough.
    static char line[256];
    static uint32_t buffer[2], written;
    char *out = line;
    va_list arguments;
    va_start(arguments, format);
    for (; *format; format++) {
        if (*format != '%') {
            *out++ = *format;
            continue;
        }
        int longs = 0;
        while (*++format == 'l' || *format == 'z') longs++;
        if (*format == 's') {
            out = stpcpy(out, va_arg(arguments, char *));
            continue;
        }
        uint64_t number = longs == 2   ? va_arg(arguments, uint64_t)
                          : longs == 1 ? va_arg(arguments, size_t)
                                       : va_arg(arguments, unsigned);
        out = write_number(out, number, *format == 'x' ? 16 : 10);
    }
    va_end(arguments);
    buffer[0] = (uintptr_t)line;
    buffer[1] = out - line;
    return fd_write(1, (uintptr_t)buffer, 1, (uintptr_t)&written) ? -1 : written;
}

// The Taylor series of sine or cosine, from its first term, which has this power of x.
static double series(double x, double term, int power) {
    double sum = 0;
    for (; power < 32; power += 2) {
        sum += term;
        term *= -x * x / ((power + 1) * (power + 2));
    }
    return sum;
}

double sin(double x) { return series(x, x, 1); }

double cos(double x) { return series(x, 1, 0); }

// Clang's name for a main with no parameters.
int __main_void(void);

void _start(void) {
    if (__main_void()) __builtin_trap();
}
