// A doubly linked list, for members that come and go by the thousand. A Set hashes each member, and
// finds its first by stepping over those that were deleted.

/** An item's place in a list. */
export class Link<T> {
  previous: Link<T> = this;
  next: Link<T> = this;

  constructor(
    readonly list: List<T>,
    /** Undefined once it has been removed. */
    public item: T | undefined,
  ) {}

  /** It is safe to call twice, and while the list is being iterated. */
  remove(): void {
    const { list, item, previous, next } = this;
    if (item === undefined) return;
    previous.next = next;
    next.previous = previous;
    this.item = undefined;
    this.previous = this; // `next` stays, for an iterator that is at this link
    list.size--;
    list.removed?.(item);
  }
}

/** Items, oldest first. */
export class List<T> {
  size = 0;
  readonly #end: Link<T> = new Link<T>(this, undefined);

  /** `removed` is called after each removal. */
  constructor(readonly removed?: (item: T) => void) {}

  get first(): T | undefined {
    return this.#end.next.item;
  }

  add(item: T): Link<T> {
    const end = this.#end;
    const link = new Link(this, item);
    link.previous = end.previous;
    link.next = end;
    end.previous.next = link;
    end.previous = link;
    this.size++;
    return link;
  }

  shift(): T | undefined {
    const item = this.first;
    this.#end.next.remove();
    return item;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let link = this.#end.next; link !== this.#end; link = link.next)
      if (link.item !== undefined) yield link.item;
  }
}
