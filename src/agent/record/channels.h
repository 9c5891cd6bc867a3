/* What channels.c and synchronisation.c share. The calls of the rest of the recorder are in record.h. */
#pragma once
#include "record/threads.h"

/* What is known of one of the program's descriptors. */
typedef struct {
  bool examined;
  /* An eventfd, an epoll or another file that has no inode of its own. */
  bool is_anonymous;
  u8 file_type, channel_type, family;
  /* The size of the datagrams that a UDP socket cuts its sends into, or zero, and when that was asked (channels.c). */
  u32 segment_size, segment_version;
  /*
   * Which threads have logged its description. Parallel threads each do, as another's may not have been committed yet.
   */
  u64 described;
  u64 device, inode, file;
} Descriptor;

/* channels.c. Gives null if the descriptor is not open. */
Descriptor *channels_examine(int fd);
/* Calls `visit` for each control message of a msghdr with this level and type. */
void channels_visit_control(u64 header, int level, int type, RangeVisitor visit, void *state);

/* synchronisation.c */
void synchronisation_log(const Call *call, i64 result);
void synchronisation_restart(void);
void synchronisation_log_descriptor(int fd);
void synchronisation_log_value(u64 value);
/* For a write to a pty or to an anonymous file. */
void synchronisation_log_write(int fd, const Descriptor *descriptor, const Transfer *transfer);
void synchronisation_log_passed(const Transfer *transfer);
/* For an accepted Unix socket. */
void synchronisation_log_peer(u64 inode);
void synchronisation_will_close(int fd);
