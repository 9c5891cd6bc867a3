/* An MPI program. Its blocks are large enough for Open MPI to copy them straight from one process to another. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { ROUNDS = 10, BLOCK = 8192 };

int main(int argc, char **argv) {
  int rank, size;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  long *sent = calloc(size * BLOCK, sizeof(long)), *received = calloc(size * BLOCK, sizeof(long));
  long reduced = 0, exchanged = 0;
  for (int round = 0; round < ROUNDS; round++) {
    long factor = rank == round % size ? round + 1 : 0, sum;
    MPI_Bcast(&factor, 1, MPI_LONG, round % size, MPI_COMM_WORLD);
    long share = factor * (rank + 1);
    MPI_Allreduce(&share, &sum, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
    reduced += sum;
    for (int i = 0; i < size * BLOCK; i++) sent[i] = share;
    MPI_Alltoall(sent, BLOCK, MPI_LONG, received, BLOCK, MPI_LONG, MPI_COMM_WORLD);
    for (int i = 0; i < size * BLOCK; i++) exchanged += received[i];
    MPI_Barrier(MPI_COMM_WORLD);
  }
  /* The order in which these arrive differs from run to run. */
  if (rank != 0) MPI_Send(&exchanged, 1, MPI_LONG, 0, 0, MPI_COMM_WORLD);
  for (int i = 1; rank == 0 && i < size; i++) {
    long theirs;
    MPI_Status status;
    MPI_Recv(&theirs, 1, MPI_LONG, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &status);
    printf("rank %d exchanged %ld\n", status.MPI_SOURCE, theirs / BLOCK);
  }
  if (rank == 0) printf("reduced %ld\n", reduced);
  return MPI_Finalize();
}
