/* What the pool of threads.h needs from the operating system and the compiler. */
#include <stdint.h>

#if defined(_MSC_VER)
#define THREAD_LOCAL __declspec(thread)
#else
#define THREAD_LOCAL _Thread_local
#endif

#if defined(_WIN64) && (defined(_M_X64) || defined(__x86_64__))
#define HAS_THREADS
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

/* MSVC has no C11 atomics by default. On x86-64, volatile loads acquire and stores release. */
#define ATOMIC(type) type volatile
typedef LONG64 count_t;
typedef struct { SRWLOCK lock; CONDITION_VARIABLE wake; } Alarm;
#define NEW_ALARM {SRWLOCK_INIT, CONDITION_VARIABLE_INIT}

static void add_to(ATOMIC(count_t) *count, count_t more) { InterlockedExchangeAdd64(count, more); }

static int replace_if(ATOMIC(count_t) *count, count_t expected, count_t next) {
    return InterlockedCompareExchange64(count, next, expected) == expected;
}

static double clock_seconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}

static void yield_core(void) { SwitchToThread(); }
static void wake_all(Alarm *alarm) { WakeAllConditionVariable(&alarm->wake); }

static void sleep_until(Alarm *alarm) {
    AcquireSRWLockExclusive(&alarm->lock);
    SleepConditionVariableSRW(&alarm->wake, &alarm->lock, INFINITE, 0);
    ReleaseSRWLockExclusive(&alarm->lock);
}

typedef DWORD thread_result_t;

static void start_thread(thread_result_t (*body)(void *), void *argument) {
    HANDLE thread = CreateThread(NULL, 0, body, argument, 0, NULL);
    if (thread) CloseHandle(thread);
}

static void call_after_fork(void (*function)(void)) {}

#elif defined(__GNUC__) && !defined(_WIN32)
#define HAS_THREADS
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#define ATOMIC(type) _Atomic(type)
typedef int64_t count_t;
typedef struct { pthread_mutex_t lock; pthread_cond_t wake; } Alarm;
#define NEW_ALARM {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER}

static void add_to(ATOMIC(count_t) *count, count_t more) { atomic_fetch_add(count, more); }

static int replace_if(ATOMIC(count_t) *count, count_t expected, count_t next) {
    return atomic_compare_exchange_strong(count, &expected, next);
}

static double clock_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void yield_core(void) { sched_yield(); }
static void wake_all(Alarm *alarm) { pthread_cond_broadcast(&alarm->wake); }

static void sleep_until(Alarm *alarm) {
    pthread_mutex_lock(&alarm->lock);
    pthread_cond_wait(&alarm->wake, &alarm->lock);
    pthread_mutex_unlock(&alarm->lock);
}

typedef void *thread_result_t;

static void start_thread(thread_result_t (*body)(void *), void *argument) {
    sigset_t all, previous;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous); /* signals are for Python's threads */
    if (!pthread_create(&thread, NULL, body, argument)) pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
}

static void call_after_fork(void (*function)(void)) { pthread_atfork(NULL, NULL, function); }
#endif
