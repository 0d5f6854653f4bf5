import { bounded, type Reader } from '../reader.ts';
import type { Writer } from '../writer.ts';

/** Past this many, new values are still sent but no longer remembered, so memory does not follow the tree. */
const MAX_REMEMBERED = 4096;

/** ACLs and xattr sets repeat, so each is sent once and then named by its number. */
export class SentValues {
  private readonly numbers = new Map<string, number>();
  private count = 0;

  /** Writes a reference, and returns true if the value itself must follow. */
  refer(writer: Writer, key: string): boolean {
    const known = this.numbers.get(key);
    writer.varint(known ?? 0);
    if (known !== undefined) return false;
    this.count++;
    if (this.numbers.size < MAX_REMEMBERED) this.numbers.set(key, this.count);
    return true;
  }
}

export class ReceivedValues<T> {
  private readonly values: T[] = [];
  private committed = 0;

  read(reader: Reader, readValue: () => T): T {
    // Forgets what an entry that starved half-way had added.
    this.values.length = this.committed;
    const number = bounded(reader.varint(), this.values.length, 'ACL or xattr reference');
    if (number === 0) this.values.push(readValue());
    return this.values[(number || this.values.length) - 1] as T;
  }

  /** Call once the whole entry has been read. */
  commit(): void {
    this.committed = this.values.length;
  }
}
