/* A second module. */
#include "list.h"

#include <stdlib.h>

Node *make_node(int value) {
  Node *node = malloc(sizeof *node);
  node->value = value;
  return node;
}

int total_of(const Node *list) { return list ? list->value + total_of(list->next) : 0; }
