/*
 * Stand-ins for the library functions that call back into the program, or that make or block a thread by themselves.
 * The solver cannot see into a library, so `friday cc` has a program call these instead (compiler/stand-ins.ts), and
 * compiles this file like one of the program's own. They have no debug information, so a report names their caller.
 */
#include <pthread.h>

#define STAND_IN __attribute__((nodebug))
/* The parts of libstdc++ that these use. A C program has none of them. */
#define FROM_LIBSTDCXX(name) __asm__(name) __attribute__((weak))

void throw_system_error(int code) FROM_LIBSTDCXX("_ZSt20__throw_system_errori");

/* The states of a pthread_once_t, as in glibc. */
enum { ONCE_NEW = 0, ONCE_RUNNING = 1, ONCE_DONE = 2 };

static pthread_mutex_t once_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t once_changed = PTHREAD_COND_INITIALIZER;

typedef struct {
  pthread_once_t *once;
  int state;
} OnceResult;

STAND_IN static void publish(OnceResult *result) {
  pthread_mutex_lock(&once_mutex);
  __atomic_store_n(result->once, result->state, __ATOMIC_RELEASE);
  pthread_cond_broadcast(&once_changed);
  pthread_mutex_unlock(&once_mutex);
}

STAND_IN int friday_once(pthread_once_t *once, void (*initialise)(void)) {
  if (__atomic_load_n(once, __ATOMIC_ACQUIRE) == ONCE_DONE) return 0;
  /* pthread_once is no cancellation point, but the wait is. */
  int cancels;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancels);
  pthread_mutex_lock(&once_mutex);
  while (*once == ONCE_RUNNING) pthread_cond_wait(&once_changed, &once_mutex);
  int state = *once;
  if (state == ONCE_NEW) __atomic_store_n(once, ONCE_RUNNING, __ATOMIC_RELAXED);
  pthread_mutex_unlock(&once_mutex);
  pthread_setcancelstate(cancels, &cancels);
  if (state != ONCE_NEW) return 0;
  /* If the function throws or is cancelled, another thread may try. */
  OnceResult result __attribute__((cleanup(publish))) = {once, ONCE_NEW};
  initialise();
  result.state = ONCE_DONE;
  return 0;
}

/* std::thread::_State, which holds the thread's function and its arguments. */
typedef struct ThreadState ThreadState;
struct ThreadState {
  const struct {
    void (*destroy)(ThreadState *);
    void (*destroy_and_free)(ThreadState *);
    void (*run)(ThreadState *);
  } *methods;
};

STAND_IN static void delete_state(ThreadState **state) { (*state)->methods->destroy_and_free(*state); }

STAND_IN static void *run_state(void *given) {
  ThreadState *state __attribute__((cleanup(delete_state))) = given;
  state->methods->run(state);
  return NULL;
}

/* std::thread::_M_start_thread. A std::thread is its pthread_t, and `owner` is a std::unique_ptr. */
STAND_IN void friday_start_thread(pthread_t *thread, ThreadState **owner, void (*unused)(void)) {
  (void)unused;
  int error = pthread_create(thread, NULL, run_state, *owner);
  if (error) throw_system_error(error);
  *owner = NULL;
}

/* std::condition_variable::wait. A std::unique_lock begins with the address of its mutex. */
STAND_IN void friday_condition_wait(pthread_cond_t *condition, pthread_mutex_t **lock) {
  pthread_cond_wait(condition, *lock);
}
