import type { ByteString } from '../core/bytes.ts';
import { joinPath, splitPath } from '../core/path.ts';

/** Where a row's fields are. Its name comes last. */
const Field = { size: 0, bits: 8, parent: 12, nameLength: 16, name: 18 } as const;
const PAGE = 64 * 1024;

export interface Row {
  readonly path: ByteString;
  readonly bits: number;
  readonly size: number;
}

/** Two numbers for each path. As strings in a `Map`, a million paths would take several times the memory. */
export class PathTable implements Iterable<Row> {
  private readonly pages: { readonly bytes: Buffer; used: number }[] = [];
  private readonly directories: ByteString[] = [];
  private readonly directoryNumbers = new Map<ByteString, number>();
  /** A hash table of the rows' addresses, each plus one. It is at most half full. */
  private slots = new Uint32Array(64);
  private count = 0;
  /** So that a peer cannot choose names that collide. */
  private readonly seed = Math.random() * 2 ** 32;

  set({ path, bits, size }: Row): void {
    if (this.count * 2 >= this.slots.length) this.grow();
    const slot = this.slotOf(path);
    this.slots[slot] ||= this.append(path) + 1;
    const address = this.slots[slot] - 1;
    const page = this.pageOf(address);
    page.writeDoubleLE(size, (address % PAGE) + Field.size);
    page.writeInt32LE(bits, (address % PAGE) + Field.bits);
  }

  get(path: ByteString): Row | undefined {
    const found = this.slots[this.slotOf(path)];
    return found ? this.rowAt(found - 1) : undefined;
  }

  /** Whether any path lies below this one. */
  hasBelow(directory: ByteString): boolean {
    return this.directoryNumbers.has(directory);
  }

  /** In the order in which they were first set. */
  *[Symbol.iterator](): Iterator<Row> {
    for (const [number, { bytes, used }] of this.pages.entries()) {
      for (let at = 0; at < used; at += Field.name + bytes.readUInt16LE(at + Field.nameLength))
        yield this.rowAt(number * PAGE + at);
    }
  }

  private append(path: ByteString): number {
    const [parent, name] = splitPath(path);
    let page = this.pages.at(-1);
    if (!page || page.used + Field.name + name.length > PAGE) {
      page = { bytes: Buffer.allocUnsafeSlow(PAGE), used: 0 };
      this.pages.push(page);
    }
    const { bytes, used } = page;
    bytes.writeUInt32LE(this.numberOf(parent), used + Field.parent);
    const length = bytes.write(name, used + Field.name, 'latin1');
    bytes.writeUInt16LE(length, used + Field.nameLength);
    page.used += Field.name + length;
    this.count++;
    return (this.pages.length - 1) * PAGE + used;
  }

  private numberOf(directory: ByteString): number {
    const known = this.directoryNumbers.get(directory);
    if (known !== undefined) return known;
    const number = this.directories.push(directory) - 1;
    this.directoryNumbers.set(directory, number);
    this.numberOf(splitPath(directory)[0]);
    return number;
  }

  private pageOf(address: number): Buffer {
    return this.pages[Math.floor(address / PAGE)]?.bytes as Buffer;
  }

  private rowAt(address: number): Row {
    const [page, at] = [this.pageOf(address), address % PAGE];
    const name = page.toString('latin1', at + Field.name, at + Field.name + page.readUInt16LE(at + Field.nameLength));
    const path = joinPath(this.directories[page.readUInt32LE(at + Field.parent)] ?? '', name);
    return { path, bits: page.readInt32LE(at + Field.bits), size: page.readDoubleLE(at + Field.size) };
  }

  /** The slot that has the path, or the free one where it belongs. */
  private slotOf(path: ByteString): number {
    const { slots } = this;
    let hash = this.seed;
    for (let at = 0; at < path.length; at++) hash = Math.imul(hash ^ path.charCodeAt(at), 0x9e3779b1) ^ (hash >>> 15);
    for (let slot = (hash >>> 0) % slots.length; ; slot = (slot + 1) % slots.length) {
      const found = slots[slot];
      if (!found || this.rowAt(found - 1).path === path) return slot;
    }
  }

  private grow(): void {
    const former = this.slots;
    this.slots = new Uint32Array(former.length * 2);
    for (const found of former) if (found) this.slots[this.slotOf(this.rowAt(found - 1).path)] = found;
  }
}
