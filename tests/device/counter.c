/* Preloaded, this counts the allocations and locks that a thread takes inside one function. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stddef.h>

static __thread int watching __attribute__((tls_model("initial-exec")));
long counted;

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), __libc_free(void *);

void *malloc(size_t size) { if (watching) counted++; return __libc_malloc(size); }
void *calloc(size_t n, size_t size) { if (watching) counted++; return __libc_calloc(n, size); }
void *realloc(void *old, size_t size) { if (watching) counted++; return __libc_realloc(old, size); }
void *aligned_alloc(size_t to, size_t size) { if (watching) counted++; return __libc_memalign(to, size); }
void free(void *old) { if (watching && old) counted++; __libc_free(old); }

int posix_memalign(void **result, size_t to, size_t size) {
    *result = aligned_alloc(to, size);
    return *result ? 0 : 12;
}

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    static int (*real)(pthread_mutex_t *);
    if (!real) real = dlsym(RTLD_NEXT, "pthread_mutex_lock");
    if (watching) counted++;
    return real(mutex);
}

typedef int callback(void *, void *, unsigned long, void *, unsigned long, void *);

long watch(callback *function, void *in, void *out, unsigned long frames, void *state) {
    long before = counted;
    watching = 1;
    function(in, out, frames, NULL, 0, state);
    watching = 0;
    return counted - before;
}
