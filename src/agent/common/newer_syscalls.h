/* The syscalls that are newer than Linux 6.1, whose headers the agent builds with. The build reads their names here. */
#pragma once

enum {
  SYS_uretprobe_ = 335,
  SYS_uprobe_ = 336,
  SYS_cachestat_ = 451,
  SYS_fchmodat2_ = 452,
  SYS_map_shadow_stack_ = 453,
  SYS_futex_wake_ = 454,
  SYS_futex_wait_ = 455,
  SYS_futex_requeue_ = 456,
  SYS_statmount_ = 457,
  SYS_listmount_ = 458,
  SYS_lsm_get_self_attr_ = 459,
  SYS_lsm_set_self_attr_ = 460,
  SYS_lsm_list_modules_ = 461,
  SYS_mseal_ = 462,
  SYS_setxattrat_ = 463,
  SYS_getxattrat_ = 464,
  SYS_listxattrat_ = 465,
  SYS_removexattrat_ = 466,
  SYS_open_tree_attr_ = 467,
  SYS_file_getattr_ = 468,
  SYS_file_setattr_ = 469,
  SYS_listns_ = 470,
  SYS_rseq_slice_yield_ = 471,
  SYS_fchroot_ = 472,
};
