import { type ByteString, toBuffer } from '../../core/bytes.ts';
import type { StorageError } from '../../storage/error.ts';

/** How many names come into use between two looks for directories that are idle. */
const NAMES_PER_SWEEP = 30_000;

/** A number is the slot of a plain file on the shelf. Undefined is a name that is known to be free. */
export type Children<Node> = Map<ByteString, Node | number | StorageError | undefined>;

/** The names of one directory. While it is idle, those of its plain files are packed outside the heap. */
export class Names<Node> {
  children: Children<Node> = new Map();
  isRecent = false;
  private packed: { readonly names: Buffer; readonly slots: Uint32Array } | undefined;

  pack(): void {
    const plain = [...this.children].filter((child): child is [ByteString, number] => typeof child[1] === 'number');
    if (plain.length === 0) return;
    const names = toBuffer(plain.map(([name]) => name).join('/'));
    this.packed = { names, slots: Uint32Array.from(plain, ([, slot]) => slot) };
    this.children = new Map([...this.children].filter(([, child]) => typeof child !== 'number'));
  }

  /** Gives how many names there were to unpack. */
  unpack(): number {
    const { packed } = this;
    this.packed = undefined;
    const names = packed?.names.toString('latin1').split('/') ?? [];
    for (const [at, name] of names.entries()) this.children.set(name, packed?.slots[at]);
    return names.length;
  }
}

/** Packs each directory that has not been used between two sweeps. */
export class Packer<Node> {
  private readonly unpacked = new Set<Names<Node>>();
  private added = 0;

  /** Valid until the next call. `adding` is how many names have been or will be put in. */
  use(names: Names<Node>, adding = 0): Children<Node> {
    if (!names.isRecent) this.unpacked.add(names);
    names.isRecent = true;
    this.added += adding + names.unpack();
    if (this.added >= NAMES_PER_SWEEP) this.sweep();
    return names.children;
  }

  clear(): void {
    this.unpacked.clear();
  }

  private sweep(): void {
    this.added = 0;
    for (const names of this.unpacked) {
      if (!names.isRecent && this.unpacked.delete(names)) names.pack();
      names.isRecent = false;
    }
  }
}
