/*
 * Thread-locals of libraries, in threads and in a forked child. With -DLIBRARY=name this is a library whose variable
 * has that name. The program is linked to one, and opens those that its arguments name, closing the first again.
 */
#ifdef LIBRARY
__thread int LIBRARY = 6;
void ADD(int amount) { LIBRARY += amount; }
#else
#include <dlfcn.h>
#include <pthread.h>
#include <stddef.h>
#include <sys/wait.h>
#include <unistd.h>

void add_linked(int amount);
static void (*add_opened)(int);
__thread int in_program = 1;

void here(void) {}
void after_close(void) {}

static void *work(void *amount) {
  in_program += (int)(long)amount;
  add_linked((int)(long)amount);
  add_opened(10 * (int)(long)amount);
  here();
  return NULL;
}

int main(int argc, char **argv) {
  if (argc != 3) return 1;
  void *opened = dlopen(argv[1], RTLD_NOW);
  add_opened = (void (*)(int))dlsym(opened, "add_opened");
  work((void *)1);
  pthread_t thread;
  pthread_create(&thread, NULL, work, (void *)2);
  pthread_join(thread, NULL);
  if (fork() == 0) return work((void *)3) != NULL;
  wait(NULL);

  dlclose(opened);
  void (*add_later)(int) = (void (*)(int))dlsym(dlopen(argv[2], RTLD_NOW), "add_later");
  after_close();
  add_later(50);
  after_close();
}
#endif
