/*
 * What the agent knows about syscalls. The table says which memory a call reads and writes: recording logs
 * what it writes, and both sides hash what it reads. A call with no entry cuts the recording.
 *
 * Logging a few bytes that the kernel did not write is harmless, as they hold the same values in replay.
 * Logging too few is not. No access through the table faults, whatever pointers the program passes.
 */
#pragma once
#include "common/base.h"

#define MAX_ARGUMENTS 6
#define MAX_EFFECTS 4

enum Access { READS = 1, WRITES, WRITES_EVEN_ON_ERROR };

/* How the size of an Effect is found. */
enum Extent {
  STRING,         /* A NUL-terminated string. */
  FIXED,        /* `size` bytes. */
  PER_ARGUMENT, /* `size` bytes times the argument `count`. */
  PER_RESULT,   /* `size` bytes times the result, at most times the argument `count`. */
  SOCKLEN,      /* The argument `count` points to the size, which is written too. */
  FD_BITS,      /* A bit for each descriptor below the first argument. */
  PAGE_BYTES,   /* A byte for each page in the argument `count`. */
  NESTED,       /* The entry's `nested` function finds the memory, by following pointers and lengths. */
};

/* Memory that a call reads or writes, at the address in the argument `pointer`. */
typedef struct {
  u8 access, extent, pointer, count;
  u32 size;
  u32 header_size; /* Bytes that come before those that the argument or the result counts. */
} Effect;

/* How a call that moves data names its buffers. The descriptor is the argument `fd`. */
enum Payload {
  PAYLOAD_NONE,      /* The data never passes through the program, as in sendfile. */
  PAYLOAD_BUFFER,    /* read */
  PAYLOAD_ADDRESSED, /* recvfrom */
  PAYLOAD_VECTOR,    /* readv */
  PAYLOAD_MESSAGE,   /* recvmsg */
  PAYLOAD_MESSAGES,  /* recvmmsg */
};

enum { BUFFER_ARGUMENT = 1, SIZE_ARGUMENT = 2, ADDRESS_ARGUMENT = 4, ADDRESS_SIZE_ARGUMENT = 5 };

/* Which module of record/ makes the call. See record/dispatch.c. */
enum Handling {
  HANDLED_BY_KERNEL,
  HANDLED_AS_ABSENT,  /* It fails with `error`, and programs fall back on something that can be recorded. */
  HANDLED_AS_REFUSED, /* The same, but the user is told. */
  HANDLED_AS_CUT,
  HANDLED_BY_CLOCK,
  HANDLED_BY_MEMORY,
  HANDLED_BY_SIGNALS,
  HANDLED_BY_DESCRIPTORS,
  HANDLED_BY_IDENTITY,
  HANDLED_BY_THREADS,
  HANDLED_BY_PROCESSES,
  HANDLED_BY_PI_FUTEXES,
  HANDLED_BY_AIO,
  HANDLED_BY_SPECIAL_CASE,
};

typedef struct Call Call;
typedef struct Command Command;
typedef struct Syscall Syscall;
typedef void (*RangeVisitor)(u64 address, u64 size, void *state);

/*
 * Visits the memory of a NESTED effect, whose pointer is `address`. It runs in replay too, so it may look only at the
 * call and at the program's memory. It must visit a length that the kernel writes before it uses that length.
 */
typedef void NestedMemory(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state);

struct Syscall {
  bool known;
  bool blocks; /* It may wait for another thread, so the turn is given up meanwhile. */
  u8 argument_count, handling, error;
  u8 flow, payload, fd;
  Effect effects[MAX_EFFECTS];
  NestedMemory *nested_reads, *nested_writes;
  /* For ioctl and its kind: the argument `selector`, under `selector_mask`, chooses among `commands`. */
  u8 selector;
  u32 selector_mask;
  const Command *commands;
  bool is_default; /* It stands for the commands or numbers that have no entry of their own. */
  /* In place of `commands`, where no single argument chooses. */
  const Syscall *(*choose)(const Call *call);
};

struct Command {
  u32 value;
  Syscall entry;
};

struct Call {
  u32 number;
  u64 arguments[MAX_ARGUMENTS];
  const Syscall *entry; /* Null when the call cannot be captured. */
};

const Syscall *syscall_lookup(const Call *call);
/* The command of an ioctl or its kind, or else NO_COMMAND. */
u64 call_command(const Call *call);

/* One message, or one run of stream bytes, that a call has moved. */
typedef struct {
  u64 buffer, vector_count; /* With a count, `buffer` is an array of iovec. */
  u64 length, capacity;
  u64 address, address_size;
  u64 header;
} Transfer;

u64 call_transfer_count(const Call *call, i64 result);
Transfer call_transfer(const Call *call, i64 result, u64 index);
u32 transfer_hash(const Transfer *transfer, u32 hash);
/* Adds the socket address that the data is sent to. */
u32 transfer_hash_with_address(const Transfer *transfer, u32 hash);

/* The size of an effect, given the call's result. */
u64 effect_size(const Call *call, const Effect *effect, i64 result);
/* Visits as much of the range as can be read. */
void visit_readable(u64 address, u64 size, RangeVisitor visit, void *state);
void transfer_visit(const Transfer *transfer, RangeVisitor visit, void *state);
/* Visits all memory that the call may have written. */
void call_visit_writes(const Call *call, i64 result, RangeVisitor visit);
/*
 * The two hashes that replay compares: of the memory that the call reads, apart from its payload, and of what it has
 * sent.
 */
u32 call_input_hash(const Call *call);
u32 call_sent_hash(const Call *call, i64 result);
