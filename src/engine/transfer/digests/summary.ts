import type { ByteString } from '../../core/bytes.ts';
import type { Metadata } from '../../core/entry.ts';
import { FileType, TYPE_BITS } from '../../core/mode.ts';
import { ACCESS_ACL, DEFAULT_ACL } from '../../storage/acl.ts';
import type { Found } from '../../storage/io.ts';
import { loadCrypto } from '../../sys/packages.ts';
import { DIGEST_BYTES, MAX_OWNERS, type Terms } from '../../wire/digests.ts';

/** All that a transfer would compare of one directory's contents. Both ends add its names in the order of their bytes. */
export class Summary {
  /** Something in it is not settled by looking alike, so its list must be sent. */
  isDoubtful = false;
  files = 0;
  symlinks = 0;
  bytes = 0;
  readonly subdirectories: ByteString[] = [];
  /** The two ends number their accounts differently, so the digest has only each file's place in this list. */
  readonly owners: { readonly uid: number; readonly gid: number }[] = [];
  private readonly numbers: number[] = [];
  private readonly texts: ByteString[] = [];

  constructor(private readonly terms: Terms) {}

  get size(): number {
    return this.files + this.symlinks + this.subdirectories.length;
  }

  add(name: ByteString, stat: Readonly<Metadata>, target?: ByteString, mode = stat.mode): void {
    const { terms } = this;
    const type = mode & TYPE_BITS;
    let [size, hasTime] = [stat.size, true];
    this.texts.push(name);
    if (type === FileType.regular) this.files++;
    else if (type === FileType.directory) {
      this.subdirectories.push(name);
      [size, hasTime] = [0, terms.directoryTimes === true];
    } else if (type === FileType.symlink && target !== undefined) {
      this.symlinks++;
      this.texts.push(target);
      [size, hasTime] = [target.length, terms.linkTimes === true];
    } else this.isDoubtful = true;
    this.bytes += size;
    this.numbers.push(
      terms.permissions && type !== FileType.symlink ? mode : type,
      size,
      hasTime ? stat.mtime : 0,
      hasTime && terms.nanoseconds ? stat.mtimeNanos : 0,
      this.placeOf(terms.owner ? stat.uid : 0, terms.group ? stat.gid : 0),
    );
  }

  /** Those of the name that was added last. An ACL holds ids, which only a list can carry to the other end. */
  addXattrs(xattrs: Found['xattrs']): void {
    if (!xattrs || xattrs instanceof Error) this.isDoubtful = true;
    else if (xattrs.size > 0) {
      this.isDoubtful ||= xattrs.has(ACCESS_ACL) || xattrs.has(DEFAULT_ACL);
      // No mode is negative, so this cannot be taken for the next name's.
      this.numbers.push(-xattrs.size);
      for (const name of [...xattrs.keys()].sort()) {
        const value = xattrs.get(name) as ByteString;
        this.texts.push(name, value);
        this.numbers.push(value.length);
      }
    }
  }

  /** Call once. The salt is new in each run, so nobody can prepare two directories with one digest. */
  digest(salt: ByteString): ByteString {
    const { numbers } = this;
    const text = `${this.texts.join('\0')}\0${salt}`;
    const bytes = Buffer.allocUnsafe((numbers.length + 1) * 8 + text.length);
    const doubles = new Float64Array(bytes.buffer, bytes.byteOffset, numbers.length + 1);
    doubles[0] = numbers.length;
    doubles.set(numbers, 1);
    bytes.write(text, doubles.byteLength, 'latin1');
    numbers.length = this.texts.length = 0;
    return loadCrypto().hash('sha256', bytes, 'binary').slice(0, DIGEST_BYTES);
  }

  private placeOf(uid: number, gid: number): number {
    const { owners } = this;
    for (let at = owners.length - 1; at >= 0; at--) if (owners[at]?.uid === uid && owners[at]?.gid === gid) return at;
    this.isDoubtful ||= owners.length === MAX_OWNERS.inDirectory;
    return this.isDoubtful ? 0 : owners.push({ uid, gid }) - 1;
  }
}
