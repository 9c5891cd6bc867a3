/* In place of the system's: an assertion is still a branch, but a run goes on after it has failed. */
static volatile int failures;
#define assert(condition) ((condition) ? (void)0 : (void)failures++)
