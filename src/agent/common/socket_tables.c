/*
 * Socket options, by level and then by name. Nearly all keep to the buffer and its length, and need no entry. One that
 * only reads more, such as SO_ATTACH_FILTER, needs none either. Nor does MSG_ZEROCOPY, which is confirmed by a message.
 */
#include <linux/filter.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "common/nested.h"
#include "common/table.h"

#define GETS OUT_SOCKLEN(3, 4), UPDATED(4, u32)
#define SETS IN_ARRAY(3, 4, char)
#define OTHERWISE_GETS OTHERWISE(ARGUMENTS(5), EFFECTS(GETS))
#define OTHERWISE_SETS OTHERWISE(ARGUMENTS(5), EFFECTS(SETS))
#define OPTIONS(list) {COMMANDS(2, ~0U, list)}

/* From headers that clash with libc's, or are too new. */
enum {
  SOL_SCTP_ = 132,
  SOL_RDS_ = 276,
  SOL_XDP_ = 283,
  SOL_MPTCP_ = 284,
  IPT_SO_SET_REPLACE_ = 64,
  ARPT_SO_SET_REPLACE_ = 96,
  EBT_SO_SET_ENTRIES_ = 128,
  EBT_SO_GET_ENTRIES_ = 129,
  EBT_SO_GET_INIT_ENTRIES_ = 131,
  IPV6_FLOWLABEL_MGR_ = 32,
  TCP_AO_GET_KEYS_ = 41,
  MPTCP_FULL_INFO_ = 4,
  SCTP_SOCKOPT_CONNECTX_OLD_ = 107,
  SCTP_GET_LOCAL_ADDRS_ = 109,
  SCTP_SOCKOPT_CONNECTX_ = 110,
  SCTP_SOCKOPT_CONNECTX3_ = 111,
  RDS_GET_MR_ = 2,
  RDS_GET_MR_FOR_DEST_ = 7,
  XDP_UMEM_REG_ = 4,
};

/* Its length counts instructions. */
static void nested_filter(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)result;
  visit_readable(address, VALUE_AT(u32, call->arguments[4]) * sizeof(struct sock_filter), visit, state);
}

/* Its length leaves out the header, of an association and a count. */
static void nested_local_addresses(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)result;
  visit_readable(address, 2 * sizeof(u32) + VALUE_AT(u32, call->arguments[4]), visit, state);
}

/* Replacing a firewall table gives the counters of the old one. A name, three numbers and the hooks come first. */
static void nested_counters(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)result;
  u64 hooks = (u32)call->arguments[2] == ARPT_SO_SET_REPLACE_ ? 3 : 5;
  u64 count = address + 32 + (3 + 2 * hooks) * sizeof(u32);
  visit_readable(VALUE_AT(u64, count + sizeof(u32)), VALUE_AT(u32, count) * sizeof(u64[2]), visit, state);
}

static const Command get_socket[] = {
    {SO_GET_FILTER, {ARGUMENTS(5), EFFECTS(UPDATED(4, u32), OUT_NESTED(3)), NESTED_WRITES(nested_filter)}},
    OTHERWISE_GETS,
};

static const Command get_ip[] = {
    {EBT_SO_GET_ENTRIES_, {REFUSED(ENOPROTOOPT), EFFECTS(GETS)}},
    {EBT_SO_GET_INIT_ENTRIES_, {REFUSED(ENOPROTOOPT), EFFECTS(GETS)}},
    OTHERWISE_GETS,
};

static const Command get_tcp[] = {
    {TCP_ZEROCOPY_RECEIVE, {REFUSED(ENOPROTOOPT), EFFECTS(GETS)}},
    {TCP_AO_GET_KEYS_, {REFUSED(ENOPROTOOPT), EFFECTS(GETS)}},
    OTHERWISE_GETS,
};

static const Command get_mptcp[] = {
    {MPTCP_FULL_INFO_, {REFUSED(EOPNOTSUPP), EFFECTS(GETS)}},
    OTHERWISE_GETS,
};

static const Command get_sctp[] = {
    {SCTP_GET_LOCAL_ADDRS_,
     {ARGUMENTS(5), EFFECTS(UPDATED(4, u32), OUT_NESTED(3)), NESTED_WRITES(nested_local_addresses)}},
    /* It gives the association with EINPROGRESS too. Its argument is that, a count and a pointer. */
    {SCTP_SOCKOPT_CONNECTX3_, {ARGUMENTS(5), BLOCKS, EFFECTS(UPDATED(3, u64[2]), UPDATED(4, u32))}},
    OTHERWISE_GETS,
};

const Command getsockopt_levels[] = {
    {SOL_SOCKET, OPTIONS(get_socket)}, {SOL_IP, OPTIONS(get_ip)},      {SOL_TCP, OPTIONS(get_tcp)},
    {SOL_MPTCP_, OPTIONS(get_mptcp)},  {SOL_SCTP_, OPTIONS(get_sctp)}, OTHERWISE_GETS,
};

/* Even what is refused has its input hashed, as it was recorded in earlier formats. */
static const Command set_ip[] = {
    {IPT_SO_SET_REPLACE_, {ARGUMENTS(5), EFFECTS(SETS, OUT_NESTED(3)), NESTED_WRITES(nested_counters)}},
    {ARPT_SO_SET_REPLACE_, {ARGUMENTS(5), EFFECTS(SETS, OUT_NESTED(3)), NESTED_WRITES(nested_counters)}},
    {EBT_SO_SET_ENTRIES_, {REFUSED(ENOPROTOOPT), EFFECTS(SETS)}},
    OTHERWISE_SETS,
};

static const Command set_ipv6[] = {
    {IPT_SO_SET_REPLACE_, {ARGUMENTS(5), EFFECTS(SETS, OUT_NESTED(3)), NESTED_WRITES(nested_counters)}},
    {IPV6_FLOWLABEL_MGR_, {ARGUMENTS(5), EFFECTS(SETS, OUT_ARRAY(3, 4, char))}},
    OTHERWISE_SETS,
};

static const Command set_sctp[] = {
    {SCTP_SOCKOPT_CONNECTX_OLD_, {ARGUMENTS(5), BLOCKS, EFFECTS(SETS)}},
    {SCTP_SOCKOPT_CONNECTX_, {ARGUMENTS(5), BLOCKS, EFFECTS(SETS)}},
    OTHERWISE_SETS,
};

/* These let a device write to the program's memory at any moment. */
static const Command set_rds[] = {
    {RDS_GET_MR_, {REFUSED(ENOPROTOOPT), EFFECTS(SETS)}},
    {RDS_GET_MR_FOR_DEST_, {REFUSED(ENOPROTOOPT), EFFECTS(SETS)}},
    OTHERWISE_SETS,
};

static const Command set_xdp[] = {
    {XDP_UMEM_REG_, {REFUSED(ENOPROTOOPT), EFFECTS(SETS)}},
    OTHERWISE_SETS,
};

const Command setsockopt_levels[] = {
    {SOL_IP, OPTIONS(set_ip)},    {SOL_IPV6, OPTIONS(set_ipv6)}, {SOL_SCTP_, OPTIONS(set_sctp)},
    {SOL_RDS_, OPTIONS(set_rds)}, {SOL_XDP_, OPTIONS(set_xdp)},  OTHERWISE_SETS,
};
