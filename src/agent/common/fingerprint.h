/*
 * With no performance counters, a point within a computation is named by the program's state there. If replay comes to
 * the same instruction with the same registers and memory, it does not matter which arrival that is: all that follows
 * is the same. These are the parts of such a name, which recording and replay must compute alike.
 */
#pragma once
#include "common/context.h"
#include "common/regions.h"

/* The flags that make a difference at this instruction. */
u64 fingerprint_flags(u64 pc);
u32 fingerprint_code(u64 pc);
/* The x87 and vector registers, whatever the layout in which this processor saves them. */
u32 fingerprint_vectors(const Context *context);
/* Whole pages within one mapping, as they would be without the agent's changes to code. */
u32 fingerprint_pages(u64 address, u64 length);

/* The next four serve to notice that a replay has drifted (record/fingerprints.c). */
/* Whether the general register at this index of Registers is compared. */
bool fingerprint_has_register(u64 index);
/* Never zero. REGISTER_BITS says how it is made up. */
u32 fingerprint_registers(const Registers *registers);
/*
 * From this address to the end of its page, which must be readable. The hash of a range is the sum of these. Zeros give
 * zero, so it does not matter whether such a page is in memory.
 */
u32 fingerprint_page(u64 address);
/* The `make` of a ProcessorChunk. */
u32 fingerprint_processor(void);

/*
 * changed_words.c finds the words of memory that a computation keeps changing. They tell its rounds apart where the
 * registers do not, as in an interpreter, and are far quicker to compare than pages.
 */
#define MAX_COPIED_PAGES 8192
void changed_words_reset(void);
/* Copies a page, to compare it later. */
void changed_words_copy(u64 page);
/* Gives up to `room` of the words that differ from the copies, in order and from all pages that have any. */
u64 changed_words_find(WordEntry *words, u64 room, u64 sp);

/* resident.c: visits the parts of a mapping that are in memory. All that has been written lately is among them. */
void resident_visit(u64 start, u64 end, PagesVisitor visit);
/* The same in a time that does not grow with the gaps, or false. It needs Linux 6.7. */
bool resident_scan(u64 start, u64 end, PagesVisitor visit);
