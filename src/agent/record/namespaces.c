/* unshare and setns. */
#include "record/record.h"

i64 namespaces_call(const Call *call) {
  (void)call;
  return RESULT_UNCAPTURED;
}
