// As much of C's library as the memory64 programs need, since wasi-libc has no 64-bit build.
// build-programs gives this file the names of the standard headers.
#ifndef LIBC_H
#define LIBC_H
#include <stddef.h>
#include <stdint.h>

#define assert(condition) ((void)0)
#define M_PI 3.14159265358979323846

void *malloc(size_t size);
void *calloc(size_t count, size_t size);
void *realloc(void *old, size_t size);
void free(void *block);
_Noreturn void exit(int code);

void *memcpy(void *to, const void *from, size_t size);
void *memmove(void *to, const void *from, size_t size);
void *memset(void *to, int byte, size_t size);
int memcmp(const void *left, const void *right, size_t size);
size_t strlen(const char *text);
char *stpcpy(char *to, const char *from);

// Knows %s, and %d, %u and %x of numbers from 0 up with the lengths l, ll and z.
int printf(const char *format, ...);

double sqrt(double x);
// Exact enough between -pi and pi.
double sin(double x);
double cos(double x);

typedef long off_t;
typedef struct FILE FILE;

// Expat refers to these for a salt, but its driver gives it one.
static inline long time(long *out) { __builtin_trap(); }
static inline void srand(unsigned seed) { __builtin_trap(); }
static inline int rand(void) { __builtin_trap(); }
#endif
