/* What the first program inherits from its caller, where the agent's own start would overwrite it. */
#pragma once
#include "common/base.h"

/* To be called before the agent catches the TRAP_SIGNALS. */
void signals_note_ignored_traps(void);
