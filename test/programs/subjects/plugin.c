int plugin_total = 100;
int *plugin_pointer = &plugin_total;

__attribute__((constructor)) static void construct(void) { plugin_total++; }

int plugin_add(int amount) { return *plugin_pointer += amount; }
