/** A set of byte ranges that finds those which overlap a given one. It is a treap, sorted by the first byte. */

export interface ByteRange {
  readonly first: bigint;
  readonly last: bigint;
}

interface Node<T> {
  range: T;
  /** Orders the ranges that begin at one byte. */
  id: number;
  priority: number;
  /** The last byte of any range in this subtree. */
  reach: bigint;
  left: Tree<T>;
  right: Tree<T>;
}

type Tree<T> = Node<T> | undefined;

const isBefore = (a: Node<ByteRange>, b: Node<ByteRange>): boolean =>
  a.range.first === b.range.first ? a.id < b.id : a.range.first < b.range.first;

function withChildren<T extends ByteRange>(node: Node<T>, left: Tree<T>, right: Tree<T>): Node<T> {
  node.left = left;
  node.right = right;
  node.reach = node.range.last;
  if (left && left.reach > node.reach) node.reach = left.reach;
  if (right && right.reach > node.reach) node.reach = right.reach;
  return node;
}

/** The nodes before `at` and those after it. `at` itself is in neither. */
function split<T extends ByteRange>(tree: Tree<T>, at: Node<T>): [Tree<T>, Tree<T>] {
  if (!tree) return [undefined, undefined];
  if (tree === at) return [tree.left, tree.right];
  if (isBefore(tree, at)) {
    const [before, after] = split(tree.right, at);
    return [withChildren(tree, tree.left, before), after];
  }
  const [before, after] = split(tree.left, at);
  return [before, withChildren(tree, after, tree.right)];
}

function join<T extends ByteRange>(before: Tree<T>, after: Tree<T>): Tree<T> {
  if (!before || !after) return before ?? after;
  return before.priority > after.priority
    ? withChildren(before, before.left, join(before.right, after))
    : withChildren(after, join(before, after.left), after.right);
}

export class IntervalTree<T extends ByteRange> {
  private root: Tree<T>;
  private readonly nodes = new Map<T, Node<T>>();
  private added = 0;

  add(range: T): void {
    // The priorities decide only the shape of the tree, and no result.
    const priority = Math.random();
    const node = { range, id: this.added++, priority, reach: range.last, left: undefined, right: undefined };
    const [before, after] = split(this.root, node);
    this.root = join(join(before, node), after);
    this.nodes.set(range, node);
  }

  delete(range: T): void {
    const node = this.nodes.get(range);
    if (node) this.root = join(...split(this.root, node));
    this.nodes.delete(range);
  }

  /** In the order of their first bytes. */
  overlapping({ first, last }: ByteRange): T[] {
    const found: T[] = [];
    const visit = (tree: Tree<T>): void => {
      if (!tree || tree.reach < first) return;
      visit(tree.left);
      if (tree.range.first > last) return;
      if (tree.range.last >= first) found.push(tree.range);
      visit(tree.right);
    };
    visit(this.root);
    return found;
  }
}
