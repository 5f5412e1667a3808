/* One pool of helper threads for the process. Only threads.pyx includes this file.
 *
 * A job is a fixed number of parts. Its caller takes them from the front and the helpers from the
 * back, so the job never waits for a helper to start, and its result does not depend on who ran
 * what. A helper that finds its core taken by other work rests the whole pool for a while.
 */
#include "threads_system.h"

typedef void (*task_t)(void *context, Py_ssize_t part);

static THREAD_LOCAL int thread_limit = 1;

#ifdef HAS_THREADS
#define SPIN_SECONDS 2e-3 /* longer than most gaps between two jobs of a solve */
#define PREEMPTED_SECONDS 1e-3
#define SHORTEST_REST 0.01
#define LONGEST_REST 2.0

static struct {
    Alarm alarm;
    ATOMIC(count_t) owned, invited, sleepers, unfinished;
    ATOMIC(count_t) unclaimed; /* the first part in the high half, the end in the low half */
    ATOMIC(double) rest, resting_until;
    ATOMIC(task_t) task;
    ATOMIC(void *) context;
    int started;
} pool = {NEW_ALARM};

/* Whether there was a part left to run. */
static int run_one_part(int from_back) {
    count_t range, rest;
    do {
        range = pool.unclaimed;
        if (range >> 32 == (uint32_t)range) return 0;
        rest = from_back ? range - 1 : range + (1LL << 32);
    } while (!replace_if(&pool.unclaimed, range, rest));
    task_t task = pool.task;
    task(pool.context, from_back ? (uint32_t)rest : range >> 32);
    add_to(&pool.unfinished, -1);
    return 1;
}

static void rest_the_pool(double now) {
    double rest = now - pool.resting_until < pool.rest ? 2 * pool.rest : SHORTEST_REST;
    pool.rest = rest < LONGEST_REST ? rest : LONGEST_REST;
    pool.resting_until = now + pool.rest;
}

static thread_result_t help(void *argument) {
    int number = (int)(intptr_t)argument;
    for (;;) {
        double now = clock_seconds(), last_part = now;
        while (now - last_part < SPIN_SECONDS && number < pool.invited) {
            if (run_one_part(1)) {
                last_part = now = clock_seconds();
                continue;
            }
            double before = now;
            yield_core();
            if ((now = clock_seconds()) - before > PREEMPTED_SECONDS) {
                rest_the_pool(now);
                break;
            }
        }
        add_to(&pool.sleepers, 1);
        sleep_until(&pool.alarm);
        add_to(&pool.sleepers, -1);
    }
    return 0;
}

/* A forked child has none of the threads, and the alarm's lock may have been held. */
static void forget_helpers(void) {
    pool.alarm = (Alarm)NEW_ALARM;
    pool.owned = pool.sleepers = pool.unclaimed = pool.started = 0;
}

static void open_pool(void) { call_after_fork(forget_helpers); }

/* Whether the pool ran the job. It runs one at a time: a job within a job stays on its thread. */
static int run_on_pool(task_t task, void *context, Py_ssize_t parts) {
    if (thread_limit < 2 || clock_seconds() < pool.resting_until || !replace_if(&pool.owned, 0, 1))
        return 0;
    pool.task = task;
    pool.context = context;
    pool.invited = thread_limit - 1;
    pool.unfinished = parts;
    pool.unclaimed = parts;
    int wanted = (parts < thread_limit ? (int)parts : thread_limit) - 1;
    for (; pool.started < wanted; pool.started++)
        start_thread(help, (void *)(intptr_t)pool.started);
    if (pool.started - pool.sleepers < wanted) wake_all(&pool.alarm);
    while (run_one_part(0)) {}
    while (pool.unfinished) yield_core();
    pool.owned = 0;
    return 1;
}
#else
static void open_pool(void) {}
static int run_on_pool(task_t task, void *context, Py_ssize_t parts) { return 0; }
#endif
