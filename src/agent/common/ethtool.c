/* SIOCETHTOOL. Its ifreq points to a structure that begins with a command, and that the kernel fills in. */
#include <linux/ethtool.h>
#include <net/if.h>

#include "common/nested.h"
#include "common/table.h"

/* A structure of `size` bytes may be followed by elements, as many as the 32 bits at `count_offset` say. */
typedef struct {
  u32 command;
  uint16_t size, count_offset, element_size;
} Reply;

#define PLAIN(type) sizeof(struct type), 0, 0
#define COUNTED(type, count, element_size) sizeof(struct type), offsetof(struct type, count), element_size
#define NO_REPLY 0, 0, 0
#define LINK_MODE_MASKS 3

static const Reply replies[] = {
    {ETHTOOL_GSET, PLAIN(ethtool_cmd)},
    {ETHTOOL_GLINKSETTINGS, PLAIN(ethtool_link_settings)},
    {ETHTOOL_GDRVINFO, PLAIN(ethtool_drvinfo)},
    {ETHTOOL_GWOL, PLAIN(ethtool_wolinfo)},
    {ETHTOOL_GLINK, PLAIN(ethtool_value)},
    {ETHTOOL_GMSGLVL, PLAIN(ethtool_value)},
    {ETHTOOL_GRXCSUM, PLAIN(ethtool_value)},
    {ETHTOOL_GTXCSUM, PLAIN(ethtool_value)},
    {ETHTOOL_GSG, PLAIN(ethtool_value)},
    {ETHTOOL_GTSO, PLAIN(ethtool_value)},
    {ETHTOOL_GUFO, PLAIN(ethtool_value)},
    {ETHTOOL_GGSO, PLAIN(ethtool_value)},
    {ETHTOOL_GGRO, PLAIN(ethtool_value)},
    {ETHTOOL_GFLAGS, PLAIN(ethtool_value)},
    {ETHTOOL_GPFLAGS, PLAIN(ethtool_value)},
    {ETHTOOL_RESET, PLAIN(ethtool_value)},
    {ETHTOOL_GCOALESCE, PLAIN(ethtool_coalesce)},
    {ETHTOOL_GRINGPARAM, PLAIN(ethtool_ringparam)},
    {ETHTOOL_GPAUSEPARAM, PLAIN(ethtool_pauseparam)},
    {ETHTOOL_GCHANNELS, PLAIN(ethtool_channels)},
    {ETHTOOL_GET_TS_INFO, PLAIN(ethtool_ts_info)},
    {ETHTOOL_GMODULEINFO, PLAIN(ethtool_modinfo)},
    {ETHTOOL_GEEE, PLAIN(ethtool_eee)},
    {ETHTOOL_GFECPARAM, PLAIN(ethtool_fecparam)},
    {ETHTOOL_GET_DUMP_FLAG, PLAIN(ethtool_dump)},
    {ETHTOOL_GRXFH, PLAIN(ethtool_rxnfc)},
    {ETHTOOL_GRXRINGS, PLAIN(ethtool_rxnfc)},
    {ETHTOOL_GRXCLSRLCNT, PLAIN(ethtool_rxnfc)},
    {ETHTOOL_GRXCLSRULE, PLAIN(ethtool_rxnfc)},
    {ETHTOOL_SRXCLSRLINS, PLAIN(ethtool_rxnfc)},
    {ETHTOOL_GSSET_INFO, PLAIN(ethtool_sset_info)},
    {ETHTOOL_GRXCLSRLALL, COUNTED(ethtool_rxnfc, rule_cnt, sizeof(u32))},
    {ETHTOOL_GRXFHINDIR, COUNTED(ethtool_rxfh_indir, size, sizeof(u32))},
    {ETHTOOL_GRSSH, COUNTED(ethtool_rxfh, indir_size, sizeof(u32))},
    {ETHTOOL_GSTRINGS, COUNTED(ethtool_gstrings, len, ETH_GSTRING_LEN)},
    {ETHTOOL_GSTATS, COUNTED(ethtool_stats, n_stats, sizeof(u64))},
    {ETHTOOL_GPHYSTATS, COUNTED(ethtool_stats, n_stats, sizeof(u64))},
    {ETHTOOL_TEST, COUNTED(ethtool_test, len, sizeof(u64))},
    {ETHTOOL_GFEATURES, COUNTED(ethtool_gfeatures, size, sizeof(struct ethtool_get_features_block))},
    {ETHTOOL_GPERMADDR, COUNTED(ethtool_perm_addr, size, 1)},
    {ETHTOOL_GREGS, COUNTED(ethtool_regs, len, 1)},
    {ETHTOOL_GEEPROM, COUNTED(ethtool_eeprom, len, 1)},
    {ETHTOOL_GMODULEEEPROM, COUNTED(ethtool_eeprom, len, 1)},
    {ETHTOOL_GET_DUMP_DATA, COUNTED(ethtool_dump, len, 1)},
    {ETHTOOL_GTUNABLE, COUNTED(ethtool_tunable, len, 1)},
    {ETHTOOL_PHY_GTUNABLE, COUNTED(ethtool_tunable, len, 1)},
    {ETHTOOL_SSET, NO_REPLY},
    {ETHTOOL_SLINKSETTINGS, NO_REPLY},
    {ETHTOOL_SWOL, NO_REPLY},
    {ETHTOOL_SMSGLVL, NO_REPLY},
    {ETHTOOL_NWAY_RST, NO_REPLY},
    {ETHTOOL_SRXCSUM, NO_REPLY},
    {ETHTOOL_STXCSUM, NO_REPLY},
    {ETHTOOL_SSG, NO_REPLY},
    {ETHTOOL_STSO, NO_REPLY},
    {ETHTOOL_SGSO, NO_REPLY},
    {ETHTOOL_SGRO, NO_REPLY},
    {ETHTOOL_SFLAGS, NO_REPLY},
    {ETHTOOL_SPFLAGS, NO_REPLY},
    {ETHTOOL_SFEATURES, NO_REPLY},
    {ETHTOOL_SCOALESCE, NO_REPLY},
    {ETHTOOL_SRINGPARAM, NO_REPLY},
    {ETHTOOL_SPAUSEPARAM, NO_REPLY},
    {ETHTOOL_SCHANNELS, NO_REPLY},
    {ETHTOOL_SEEE, NO_REPLY},
    {ETHTOOL_SFECPARAM, NO_REPLY},
    {ETHTOOL_SRXFH, NO_REPLY},
    {ETHTOOL_SRXFHINDIR, NO_REPLY},
    {ETHTOOL_SRXCLSRLDEL, NO_REPLY},
    {ETHTOOL_STUNABLE, NO_REPLY},
    {ETHTOOL_PHY_STUNABLE, NO_REPLY},
};

static u64 data_of(u64 request) { return VALUE_AT(u64, request + offsetof(struct ifreq, ifr_data)); }

static const Reply *reply_to(u32 command) {
  for (const Reply *reply = replies; reply < replies + COUNT(replies); reply++)
    if (reply->command == command) return reply;
  return NULL;
}

/* What follows a reply, and is not counted in the usual way. */
static u64 tail_size(u32 command, u64 data) {
  u64 size = 0;
  if (command == ETHTOOL_GRSSH) return VALUE_AT(struct ethtool_rxfh, data).key_size;
  if (command == ETHTOOL_GSSET_INFO)
    for (u64 sets = VALUE_AT(struct ethtool_sset_info, data).sset_mask; sets; sets &= sets - 1) size += sizeof(u32);
  if (command != ETHTOOL_GLINKSETTINGS) return size;
  /* A negative count asks the caller to come again with that many. */
  int words = VALUE_AT(struct ethtool_link_settings, data).link_mode_masks_nwords;
  return words > 0 ? LINK_MODE_MASKS * (u64)words * sizeof(u32) : 0;
}

static void nested_reply(const Call *call, u64 request, i64 result, RangeVisitor visit, void *state) {
  (void)call, (void)result;
  u64 data = data_of(request);
  const Reply *reply = reply_to(VALUE_AT(u32, data));
  if (!reply || !reply->size) return;
  visit_counted(data, reply->size, reply->count_offset, reply->element_size, visit, state);
  u64 end = data + reply->size + (u64)VALUE_AT(u32, data + reply->count_offset) * reply->element_size;
  visit_readable(end, tail_size(reply->command, data), visit, state);
}

const Syscall *ethtool_entry(const Call *call) {
  static const Syscall other = {REFUSED(EOPNOTSUPP)};
  static const Syscall known = {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq), OUT_NESTED(2)),
                                NESTED_WRITES(nested_reply)};
  u32 command;
  return !peek(&command, data_of(call->arguments[2]), sizeof command) || reply_to(command) ? &known : &other;
}
