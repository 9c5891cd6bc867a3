/*
 * The launcher is the installed `friday` command. Before any JavaScript runs, Node has reset signals, raised a limit,
 * opened descriptors and obeyed NODE_OPTIONS. So a program can inherit its caller's state only from a process that Node
 * has never run in.
 *
 * For `friday record -- PROGRAM` the launcher stays, and forks the process that becomes the program:
 *
 *   caller ── launcher ─┬─ agent, and then the program
 *                       ├─ observer (observer.c)
 *                       └─ Node, in a session of its own (src/recorder/launcher.ts)
 *
 * For every other command it becomes Node. Like the agent it has no libc, so LD_PRELOAD and its kind do not touch it.
 */
#pragma once

#include "common/traps.h"

typedef struct {
  char **argv, **environment;
  u64 ignored, blocked;
} CallerState;

extern CallerState caller;

/* main.c */
/* The path of a file in the package. It is valid until the next call. */
const char *package_file(const char *name);
/* Makes a pair of sockets that are closed on exec, at numbers that neither Node nor an agent is given anything at. */
void make_sockets(int pair[2]);
/* Forks a child that dies with the launcher. */
i64 fork_dependent(void);
void close_all_but(int a, int b);
void set_ignored(int signal, bool is_ignored);
void set_blocked(u64 signals);
/* Takes a pending signal from this process, if there is one. */
bool take_signal(int signal);

/* node.c */
NORETURN void become_node(void);
/* Keeps from Node what is meant for the nodes of a Procfile, and tells it what to give them. */
NORETURN void become_procfile_recorder(void);
i64 start_recorder(int control, int agent_link);

/* cpuid.c */
NORETURN void print_cpuid(void);

/* relay.c */
NORETURN void record_program(void);

/* observer.c */
void observer_start(void);
void observer_stop(void);
/* Whether this signal, which the launcher has just taken, was sent to its whole process group. */
bool observer_also_got(int signal);
