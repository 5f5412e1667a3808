/* One pool of helper threads for the process. Only threads.pyx includes this file.
 *
 * A job is a fixed number of parts. Its caller takes them from the front and the helpers from the
 * back, so the job never waits for a helper to start, and its result does not depend on who ran
 * what. A helper that finds its core taken by other work rests the whole pool for a while.
 */
typedef void (*task_t)(void *context, Py_ssize_t part);

#if defined(__GNUC__) && !defined(_WIN32)
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#define SPIN_SECONDS 2e-3 /* longer than most gaps between two jobs of a solve */
#define PREEMPTED_SECONDS 1e-3
#define SHORTEST_REST 0.01
#define LONGEST_REST 2.0

static _Thread_local int thread_limit = 1;
static struct {
    pthread_mutex_t lock;
    pthread_cond_t wake;
    atomic_int owned, invited, sleepers, unfinished;
    int started;
    _Atomic uint64_t unclaimed; /* the first part in the high half, the end in the low half */
    _Atomic double rest, resting_until;
    task_t task;
    void *context;
} pool = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

static double pool_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* Whether there was a part left to run. */
static int run_one_part(int from_back) {
    uint64_t range = pool.unclaimed, rest;
    do {
        if (range >> 32 == (uint32_t)range) return 0;
        rest = from_back ? range - 1 : range + (1ULL << 32);
    } while (!atomic_compare_exchange_weak(&pool.unclaimed, &range, rest));
    pool.task(pool.context, from_back ? (uint32_t)rest : range >> 32);
    pool.unfinished--;
    return 1;
}

static void rest_the_pool(double now) {
    double rest = now - pool.resting_until < pool.rest ? 2 * pool.rest : SHORTEST_REST;
    pool.rest = rest < LONGEST_REST ? rest : LONGEST_REST;
    pool.resting_until = now + pool.rest;
}

static void *help(void *argument) {
    int number = (int)(intptr_t)argument;
    for (;;) {
        double now = pool_clock(), last_part = now;
        while (now - last_part < SPIN_SECONDS && number < pool.invited) {
            if (run_one_part(1)) {
                last_part = now = pool_clock();
                continue;
            }
            double before = now;
            sched_yield();
            if ((now = pool_clock()) - before > PREEMPTED_SECONDS) {
                rest_the_pool(now);
                break;
            }
        }
        pthread_mutex_lock(&pool.lock);
        pool.sleepers++;
        pthread_cond_wait(&pool.wake, &pool.lock);
        pool.sleepers--;
        pthread_mutex_unlock(&pool.lock);
    }
    return NULL;
}

/* A forked child has none of the threads, and the lock may have been held. */
static void forget_helpers(void) {
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.owned = pool.sleepers = pool.started = 0;
    pool.unclaimed = 0;
}

static void start_helpers(int count) {
    static int knows_of_forks;
    sigset_t all, previous;
    pthread_t thread;
    if (!knows_of_forks++) pthread_atfork(NULL, NULL, forget_helpers);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous); /* signals are for Python's threads */
    for (; pool.started < count; pool.started++)
        if (!pthread_create(&thread, NULL, help, (void *)(intptr_t)pool.started))
            pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
}

/* Whether the pool ran the job. It runs one at a time: a job within a job stays on its thread. */
static int run_on_pool(task_t task, void *context, Py_ssize_t parts) {
    if (thread_limit < 2 || pool_clock() < pool.resting_until || atomic_exchange(&pool.owned, 1))
        return 0;
    pool.task = task;
    pool.context = context;
    pool.invited = thread_limit - 1;
    pool.unfinished = (int)parts;
    pool.unclaimed = parts;
    int wanted = (parts < thread_limit ? (int)parts : thread_limit) - 1;
    if (pool.started < wanted) start_helpers(wanted);
    if (pool.started - pool.sleepers < wanted) pthread_cond_broadcast(&pool.wake);
    while (run_one_part(0)) {}
    while (pool.unfinished) sched_yield();
    pool.owned = 0;
    return 1;
}
#else
static int thread_limit = 1;
static int run_on_pool(task_t task, void *context, Py_ssize_t parts) { return 0; }
#endif
