typedef struct Node {
  struct Node *next;
  int value;
} Node;

Node *make_node(int value);
int total_of(const Node *list);
