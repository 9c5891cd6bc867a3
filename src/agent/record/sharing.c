/* See sharing.h. */
#include "record/sharing.h"

#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "record/preemption.h"
#include "record/text.h"

#define MAX_TREES 4096
/* That of all whose logs are cut. Its turn is abandoned. */
#define UNRECORDED_TREE (MAX_TREES - 1)
#define MAX_MAPPERS 16384
#define JOURNAL_SIZE 4096
#define BUCKETS 4093
/* Whoever keeps the others waiting for this long is taken to have been killed. */
#define MAX_WAIT (2000 * MILLISECOND)
#define PAUSE (20 * MICROSECOND)

/* A free entry has no file. Those of a process that has ended stay until somebody finds that out. */
typedef struct {
  u64 file;
  u32 process;
  uint16_t tree;
  bool is_writable;
  /* Holds all that others have written since it last read the journal. */
  u64 written_from, written_to;
} Mapper;

typedef struct {
  u64 file, from, to;
  u32 process;
} Write;

/* For the files with one hash. It lets most writes do without the lock. */
typedef struct {
  u32 mappers, writers;
} Bucket;

typedef struct {
  u32 lock, trees_started, mapper_count;
  u64 write_count;
  Turn turns[MAX_TREES];
  Bucket buckets[BUCKETS];
  Write journal[JOURNAL_SIZE];
  Mapper mappers[MAX_MAPPERS];
} Table;

#define table ((Table *)arena_address(ARENA_TURN))

u32 sharing_tree;
static char table_path[SHARING_TABLE_NAME_SIZE];
/* Under a small limit on the size of files, the table has only its first page, with one turn. */
static bool is_whole;
static u32 own_process;
static u64 writes_seen;

static Bucket *bucket_of(u64 file) { return table->buckets + file % BUCKETS; }

static void wait_for_zero(u32 *word) {
  u64 deadline = 0;
  while (__atomic_load_n(word, __ATOMIC_SEQ_CST)) {
    if (!deadline) deadline = clock_now() + MAX_WAIT;
    if (clock_now() > deadline) __atomic_store_n(word, 0, __ATOMIC_SEQ_CST);
    sys(SYS_nanosleep, &(struct timespec){.tv_nsec = PAUSE});
  }
}

static void lock_table(void) {
  while (__atomic_exchange_n(&table->lock, 1, __ATOMIC_ACQUIRE)) wait_for_zero(&table->lock);
}

static void unlock_table(void) { __atomic_store_n(&table->lock, 0, __ATOMIC_RELEASE); }

static void remove_mapper(Mapper *mapper) {
  __atomic_sub_fetch(&bucket_of(mapper->file)->mappers, 1, __ATOMIC_SEQ_CST);
  mapper->file = 0;
  while (table->mapper_count && !table->mappers[table->mapper_count - 1].file) table->mapper_count--;
}

#define EACH_MAPPER(it) for (Mapper *it = table->mappers; it < table->mappers + table->mapper_count; it++)

/* The signal does not reach out of a pid namespace, and /proc may hide other users' processes. */
static bool has_ended(u32 process) {
  char name[sizeof "4294967295"] = {0};
  append_decimal(name, process);
  return sys(SYS_kill, process, 0) == -ESRCH && failed(sys(SYS_faccessat, proc_fd, name, F_OK));
}

static void remove_ended(u64 file) {
  EACH_MAPPER(mapper)
    if (mapper->file && (!file || mapper->file == file) && has_ended(mapper->process)) remove_mapper(mapper);
}

static Mapper *free_mapper(void) {
  if (table->mapper_count == MAX_MAPPERS) remove_ended(0);
  EACH_MAPPER(mapper)
    if (!mapper->file) return mapper;
  return table->mapper_count < MAX_MAPPERS ? table->mappers + table->mapper_count++ : NULL;
}

static Mapper *own_mapper(u64 file) {
  EACH_MAPPER(mapper)
    if (mapper->file == file && mapper->process == own_process) return mapper;
  return NULL;
}

static void add_mapper(u64 file, bool is_writable) {
  Mapper *mapper = own_mapper(file);
  uint16_t tree = (uint16_t)(log_is_cut() ? UNRECORDED_TREE : sharing_tree);
  if (mapper) {
    mapper->is_writable |= is_writable;
  } else if ((mapper = free_mapper())) {
    *mapper = (Mapper){file, own_process, tree, is_writable, 0, 0};
    __atomic_add_fetch(&bucket_of(file)->mappers, 1, __ATOMIC_SEQ_CST);
  } else {
    log_cut(CUT_TOO_MANY_MAPPINGS, MAX_MAPPERS);
  }
}

/* Those of the program before an exec, or of an earlier process with this id. */
static void remove_own(void) {
  own_process = supervisor_identity().process;
  EACH_MAPPER(mapper)
    if (mapper->file && mapper->process == own_process) remove_mapper(mapper);
}

static u32 merged_tree(u32 tree) {
  while (table->turns[tree].merged_into) tree = table->turns[tree].merged_into - 1;
  return tree;
}

static bool is_in_use(u32 tree) {
  EACH_MAPPER(mapper)
    if (mapper->file && (mapper->tree == tree || merged_tree(mapper->tree) == tree)) return true;
  return false;
}

/* The numbers go round. Two trees with the same one only take turns where they need not. */
static u32 start_tree(void) {
  u32 tree = table->trees_started++ % UNRECORDED_TREE;
  table->turns[UNRECORDED_TREE].abandoned = true;
  if (table->trees_started <= UNRECORDED_TREE) return tree;
  remove_ended(0);
  if (!is_in_use(tree)) table->turns[tree].merged_into = table->turns[tree].abandoned = 0;
  return tree;
}

void sharing_start(const RecordRequest *request) {
  memcpy(table_path, request->sharing_table, sizeof table_path);
  sharing_tree = ((const Inheritance *)(request + 1))->tree;
}

/* Without the folder's table, a tree has one of its own. */
static int create_table(void) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, RLIMIT_FSIZE, &limit);
  u64 size = limit.rlim_cur < sizeof(Table) ? offsetof(Table, turns[1]) : sizeof(Table);
  i64 fd = size == sizeof(Table) ? sys(SYS_open, table_path, O_RDWR) : -EFBIG;
  if (!failed(fd) && !failed(sys(SYS_fallocate, fd, 0, 0, size))) return (int)fd;
  if (!failed(fd)) sys(SYS_close, fd);
  fd = must(sys(SYS_memfd_create, "friday-sharing", 0), "make a lock");
  must(sys(SYS_ftruncate, fd, size), "make a lock");
  return (int)fd;
}

int sharing_open(int inherited_fd) {
  int fd = inherited_fd ? inherited_fd : create_table();
  struct stat status = {0};
  sys(SYS_fstat, fd, &status);
  is_whole = (u64)status.st_size >= sizeof(Table);
  must(sys(SYS_mmap, table, sizeof(Table), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd), "map a lock");
  if (!is_whole) return fd;
  lock_table();
  if (!inherited_fd) sharing_tree = start_tree();
  remove_own();
  unlock_table();
  return fd;
}

Turn *sharing_turn(u32 tree) { return table->turns + tree; }

void sharing_after_fork(void) {
  if (!is_whole) return;
  lock_table();
  remove_own();
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (region->shared && region->file) add_mapper(region->file, true);
  unlock_table();
}

/* Another process that has mapped the file, and either of the two can write. With `unmerged`, it has another turn. */
static const Mapper *find_sharer(u64 file, bool is_writer, bool unmerged) {
  EACH_MAPPER(mapper) {
    if (mapper->file != file || mapper->process == own_process || !(is_writer || mapper->is_writable)) continue;
    if (mapper->tree == UNRECORDED_TREE && !mapper->is_writable) continue;
    if (unmerged && merged_tree(mapper->tree) == merged_tree(sharing_tree)) continue;
    if (!has_ended(mapper->process)) return mapper;
    remove_mapper(mapper);
  }
  return NULL;
}

static void cut_mappers(u64 file) {
  remove_ended(file);
  EACH_MAPPER(mapper)
    if (mapper->file == file) table->turns[merged_tree(mapper->tree)].abandoned = true;
}

/*
 * The table is locked before and after. This thread keeps its turn while it waits for the other. That cannot deadlock:
 * the holder of the other finds the two merged already, and goes on.
 */
static void take_turns_with_sharers(u64 file, bool is_writer) {
  if (!turn_is_with_other_processes()) {
    unlock_table();
    turn_join_process_tree();
    lock_table();
  }
  for (const Mapper *sharer; !log_is_cut() && (sharer = find_sharer(file, is_writer, true));) {
    /* A vfork child cannot give away its parent's turn. `friday info` warns of a file that two trees have mapped. */
    if (turn_is_borrowed()) return;
    sharing_turn(turn_tree())->merged_into = merged_tree(sharer->tree) + 1;
    unlock_table();
    turn_follow_merges();
    lock_table();
  }
  if (log_is_cut() && is_writer) cut_mappers(file);
}

bool sharing_has_writer(u64 file) {
  if (!is_whole || !__atomic_load_n(&bucket_of(file)->mappers, __ATOMIC_SEQ_CST)) return false;
  lock_table();
  bool found = find_sharer(file, false, false);
  unlock_table();
  return found;
}

void sharing_add(u64 file, bool is_writable) {
  turn_join_process_tree();
  if (!is_whole) return;
  lock_table();
  add_mapper(file, is_writable);
  take_turns_with_sharers(file, is_writable);
  unlock_table();
  /* One that began before it could know of this mapping. */
  wait_for_zero(&bucket_of(file)->writers);
}

void sharing_remove_if_unmapped(u64 file) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (region->shared && region->file == file) return;
  if (!is_whole) return;
  lock_table();
  Mapper *mapper = own_mapper(file);
  if (mapper) remove_mapper(mapper);
  unlock_table();
}

bool sharing_begin_write(u64 file) {
  if (!is_whole) return false;
  Bucket *bucket = bucket_of(file);
  __atomic_add_fetch(&bucket->writers, 1, __ATOMIC_SEQ_CST);
  if (!__atomic_load_n(&bucket->mappers, __ATOMIC_SEQ_CST)) return false;
  sharing_end_write(file);
  parallel_lock();
  lock_table();
  bool is_shared = find_sharer(file, true, false);
  if (is_shared) take_turns_with_sharers(file, true);
  __atomic_add_fetch(&bucket->writers, 1, __ATOMIC_SEQ_CST);
  unlock_table();
  return is_shared;
}

void sharing_end_write(u64 file) {
  if (!is_whole) return;
  u32 *writers = &bucket_of(file)->writers, count = __atomic_load_n(writers, __ATOMIC_RELAXED);
  while (count && !__atomic_compare_exchange_n(writers, &count, count - 1, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
    continue;
}

void sharing_publish_write(u64 file, u64 from, u64 to) {
  lock_table();
  table->journal[table->write_count % JOURNAL_SIZE] = (Write){file, from, to, own_process};
  __atomic_add_fetch(&table->write_count, 1, __ATOMIC_RELEASE);
  EACH_MAPPER(mapper) {
    if (mapper->file != file || mapper->process == own_process) continue;
    mapper->written_from = mapper->written_to ? min(mapper->written_from, from) : from;
    mapper->written_to = max(mapper->written_to, to);
  }
  unlock_table();
}

static u64 write_count(void) { return __atomic_load_n(&table->write_count, __ATOMIC_ACQUIRE); }

void sharing_skip_writes(void) { writes_seen = write_count(); }

static bool take_written_range(Write *range) {
  *range = (Write){0};
  lock_table();
  EACH_MAPPER(mapper) {
    if (!mapper->file || mapper->process != own_process || !mapper->written_to) continue;
    *range = (Write){mapper->file, mapper->written_from, mapper->written_to, 0};
    mapper->written_to = 0;
    break;
  }
  unlock_table();
  return range->file;
}

/* Processes with other turns append meanwhile. Returns false if an entry may have been overwritten. */
static bool log_journal(u64 from, u64 to) {
  for (; from < to; from++) {
    Write write = table->journal[from % JOURNAL_SIZE];
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    if (write_count() - from >= JOURNAL_SIZE) return false;
    if (write.process != own_process) file_changes_log_bytes(write.file, write.from, write.to);
  }
  return true;
}

void sharing_log_writes_of_others(void) {
  u64 from = writes_seen;
  writes_seen = write_count();
  if (from == writes_seen) return;
  bool is_logged = log_journal(from, writes_seen);
  for (Write range; take_written_range(&range);)
    if (!is_logged) file_changes_log_bytes(range.file, range.from, range.to);
}
