#include "../fills.h"
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

typedef struct {
  long type;
  uint32_t text[3];
} Message;

static int set, queue;

static void *answer(void *unused) {
  CHECK(semop(set, &(struct sembuf){0, -1, 0}, 1) == 0);
  Message message = {7, {random32(), random32(), random32()}};
  CHECK(msgsnd(queue, &message, sizeof message.text, 0) == 0);
  return unused;
}

static void on_alarm(int signal, siginfo_t *info, void *context) { (void)signal, (void)info, (void)context; }

int main(void) {
  int segment = shmget(IPC_PRIVATE, 100, 0600);
  set = semget(IPC_PRIVATE, 3, 0600);
  queue = msgget(IPC_PRIVATE, 0600);
  CHECK(segment >= 0 && set >= 0 && queue >= 0);
  FILLS(sizeof(struct shmid_ds), shmctl(segment, IPC_STAT, out));
  FILLS(sizeof(struct shminfo), shmctl(0, IPC_INFO, out));
  FILLS(sizeof(struct shm_info), shmctl(0, SHM_INFO, out));
  FILLS(sizeof(struct semid_ds), semctl(set, 0, IPC_STAT, out));
  FILLS(sizeof(struct seminfo), semctl(0, 0, SEM_INFO, out));
  FILLS(sizeof(struct msqid_ds), msgctl(queue, IPC_STAT, out));
  FILLS(sizeof(struct msginfo), msgctl(0, MSG_INFO, out));
  CHECK(semctl(set, 0, SETALL, (unsigned short[]){0, 4, 5}) == 0 && semctl(set, 2, GETVAL) == 5);
  FILLS(3 * sizeof(short), semctl(set, 0, GETALL, out));

  /* Each thread waits for the other. */
  pthread_t thread = spawn(answer, NULL);
  while (semctl(set, 0, GETNCNT) != 1) usleep(1000);
  CHECK(semop(set, &(struct sembuf){0, 1, 0}, 1) == 0);
  FILLS(sizeof(long) + 12, msgrcv(queue, out, 20, 7, 0));
  join(thread);

  fflush(stdout);
  pid_t child = fork();
  if (child == 0) _exit(answer(NULL) != NULL);
  CHECK(semop(set, &(struct sembuf){0, 1, 0}, 1) == 0);
  FILLS(sizeof(long) + 5, msgrcv(queue, out, 5, 0, MSG_NOERROR));
  CHECK(reap(child) == 0);

  CHECK(semtimedop(set, &(struct sembuf){0, -1, 0}, 1, &(struct timespec){0, 2000000}) == -1 && errno == EAGAIN);
  handle(SIGALRM, on_alarm, SA_RESTART);
  alarm_in(5000, 5000);
  CHECK(semop(set, &(struct sembuf){0, -1, 0}, 1) == -1 && errno == EINTR);
  CHECK(msgrcv(queue, &(Message){0}, 12, 0, 0) == -1 && errno == EINTR);
  alarm_in(0, 0);
  CHECK(shmctl(segment, IPC_RMID, NULL) == 0 && semctl(set, 0, IPC_RMID) == 0 && msgctl(queue, IPC_RMID, NULL) == 0);
}
