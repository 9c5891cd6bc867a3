#include "../test.h"

int total, spare;

int square(int value) {
  int result = value * value; /* A */
  return result;              /* B */
} /* C */

int factorial(int n) {
  if (n < 2) return 1;          /* D */
  int rest = factorial(n - 1); /* E */
  return n * rest;              /* F */
} /* G */

int main(void) {
  total = 1;                   /* H */
  for (int i = 0; i < 2; i++) { /* I */
    total += square(i + 2);     /* J */
    usleep(1000);               /* K */
  }
  total += factorial(3);  /* L */
  printf("%d\n", total); /* M */
  return 0;              /* N */
}
