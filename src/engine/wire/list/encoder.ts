import type { ByteString } from '../../core/bytes.ts';
import { type Acl, type Entry, type Metadata, NO_METADATA, pathOf, Role } from '../../core/entry.ts';
import { isDevice, isDirectory, isRegular, isSpecial, isSymlink } from '../../core/mode.ts';
import type { Dialect, ListFields } from '../dialect.ts';
import type { Writer } from '../writer.ts';
import { EMPTY_ACL, writeAcl } from './acls.ts';
import { Flag } from './flags.ts';
import { IdAnnouncer, writeName, writeNumber } from './ids.ts';
import { SentValues } from './shared-values.ts';
import { writeXattrs, xattrSetKey } from './xattrs.ts';

export interface EncoderConfig {
  readonly dialect: Dialect;
  readonly fields: ListFields;
  readonly checksumLength: number;
  readonly userName: (uid: number) => ByteString | undefined;
  readonly groupName: (gid: number) => ByteString | undefined;
  /** Converts a name to the wire's character set. */
  readonly toWire: (name: ByteString) => ByteString;
}

/** Writes file lists. Entries are coded against the one before, across lists, so a session has one encoder. */
export class ListEncoder {
  private previous: Readonly<Metadata> | undefined;
  private previousPath: ByteString = '';
  private readonly firstLinks = new Map<number, number>();
  private readonly users: IdAnnouncer;
  private readonly groups: IdAnnouncer;
  private readonly acls = new SentValues();
  private readonly defaultAcls = new SentValues();
  private readonly xattrSets = new SentValues();
  private readonly protocol: number;

  constructor(
    private readonly writer: Writer,
    private readonly config: EncoderConfig,
  ) {
    const named = !config.fields.numericIds;
    this.users = new IdAnnouncer(config.dialect, (uid) => (named ? config.userName(uid) : undefined));
    this.groups = new IdAnnouncer(config.dialect, (gid) => (named ? config.groupName(gid) : undefined));
    this.protocol = config.dialect.protocol;
  }

  /** `index` counts entries in the order sent, from `listStart`. */
  writeEntry(entry: Entry, index: number, listStart: number): void {
    const { fields, toWire } = this.config;
    const path = toWire(pathOf(entry));
    const shared = sharedPrefix(path, this.previousPath);
    const firstLink = this.firstLinkOf(entry, index);
    // A link to a file of the same list stops at that file's index, and takes its fields.
    const abbreviated = firstLink !== undefined && firstLink >= listStart;
    const userName = fields.owner && !abbreviated ? this.users.mention(entry.uid) : undefined;
    const groupName = fields.group && !abbreviated ? this.groups.mention(entry.gid) : undefined;

    let flags = this.roleFlags(entry) | this.repeatFlags(entry);
    if (shared > 0) flags |= Flag.sharedPrefix;
    if (path.length - shared > 0xff) flags |= Flag.longName;
    if (userName !== undefined) flags |= Flag.userName;
    if (groupName !== undefined) flags |= Flag.groupName;
    if (entry.mtimeNanos !== 0 && this.protocol >= 31) flags |= Flag.nanos;
    if (entry.extras?.linkGroup !== undefined && this.protocol >= 28) {
      flags |= Flag.hardLinked | (firstLink === undefined && this.protocol >= 30 ? Flag.firstLink : 0);
    }

    // A zero would end the list, so an entry with no flags takes the long form of its name.
    flags ||= Flag.longName;

    this.writeFlags(flags);
    this.writePath(flags, path, shared);
    if (firstLink !== undefined) this.writer.varint(firstLink);
    if (!abbreviated) {
      this.writeStat(flags, entry, userName, groupName);
      this.writeContent(entry, index);
    }
    this.writeExtended(entry);
    // The receiver copies the first link's fields, which may since have changed here: repeat nothing after that.
    this.previous = abbreviated ? undefined : entry;
    this.previousPath = path;
  }

  /** Only a dialect with `errorEndsList` has room here for `ioErrors`. */
  endList(ioErrors: number): void {
    const { writer } = this;
    const { negotiation, errorEndsList } = this.config.dialect;
    if (negotiation || ioErrors === 0 || !errorEndsList) writer.byte(0);
    else writer.uint16(Flag.extended | Flag.errorEndsList);
    if (negotiation || (ioErrors !== 0 && errorEndsList)) writer.varint(ioErrors);
  }

  /** What follows a list that is not incremental. */
  writeTrailer(ioErrors: number): void {
    const { owner, group, acls, numericIds } = this.config.fields;
    if (!numericIds && (owner || acls)) this.users.writeList(this.writer);
    if (!numericIds && (group || acls)) this.groups.writeList(this.writer);
    if (this.protocol < 30) this.writer.int32(ioErrors);
  }

  /** The index of the entry that this one is a later hard link to. */
  private firstLinkOf(entry: Entry, index: number): number | undefined {
    const group = entry.extras?.linkGroup;
    if (group === undefined || this.protocol < 30) return undefined;
    const first = this.firstLinks.get(group);
    if (first === undefined) this.firstLinks.set(group, index);
    return first;
  }

  private roleFlags({ mode, role }: Entry): number {
    if (!isDirectory(mode)) return 0;
    const top = role & Role.top ? Flag.top : 0;
    if (this.protocol < 30 || role & Role.withContents) return top;
    return Flag.noContents | (role & Role.implied ? Flag.top : 0);
  }

  private repeatFlags(entry: Entry): number {
    const { previous } = this;
    const { owner, group } = this.config.fields;
    return (
      (entry.mode === previous?.mode ? Flag.sameMode : 0) |
      (entry.mtime === previous?.mtime ? Flag.sameMtime : 0) |
      (!owner || entry.uid === previous?.uid ? Flag.sameUid : 0) |
      (!group || entry.gid === previous?.gid ? Flag.sameGid : 0)
    );
  }

  private writeFlags(flags: number): void {
    if (this.config.dialect.negotiation) this.writer.varint(flags);
    else if (flags > 0xff) this.writer.uint16(flags | Flag.extended);
    else this.writer.byte(flags);
  }

  private writePath(flags: number, path: ByteString, shared: number): void {
    const { writer } = this;
    if (shared > 0) writer.byte(shared);
    if (flags & Flag.longName) writeNumber(writer, this.protocol, path.length - shared);
    else writer.byte(path.length - shared);
    writer.bytes(path.slice(shared));
  }

  private writeStat(flags: number, entry: Entry, userName?: ByteString, groupName?: ByteString): void {
    const { writer, protocol } = this;
    if (protocol < 30) writer.int64(entry.size);
    else writer.varlong(entry.size, 3);
    if (!(flags & Flag.sameMtime)) {
      if (protocol < 30) writer.int32(entry.mtime);
      else writer.varlong(entry.mtime, 4);
    }
    if (flags & Flag.nanos) writer.varint(entry.mtimeNanos);
    if (!(flags & Flag.sameMode)) writer.int32(entry.mode);
    if (this.config.fields.atimes && !isDirectory(entry.mode)) writer.varlong(entry.atime, 4);
    if (!(flags & Flag.sameUid)) writeNumber(writer, protocol, entry.uid);
    if (userName !== undefined) writeName(writer, userName);
    if (!(flags & Flag.sameGid)) writeNumber(writer, protocol, entry.gid);
    if (groupName !== undefined) writeName(writer, groupName);
  }

  private writeContent(entry: Entry, index: number): void {
    const { writer, protocol } = this;
    const { fields, dialect, checksumLength, toWire } = this.config;
    const { mode, extras } = entry;
    if (fields.devices && isDevice(mode)) this.writeDevice(entry);
    else if (fields.specials && protocol < 31 && isSpecial(mode)) this.writeDevice(NO_METADATA);
    if (fields.links && isSymlink(mode)) {
      const target = dialect.convertedTargets ? toWire(extras?.target ?? '') : (extras?.target ?? '');
      writeNumber(writer, protocol, target.length);
      writer.bytes(target);
    }
    if (fields.hardLinks && (protocol < 28 ? isRegular(mode) : protocol < 30 && extras?.linkGroup !== undefined)) {
      // Old peers group by device and inode, and only ever compare them.
      writer.int64(extras?.linkGroup === undefined ? 2 : 1);
      writer.int64((extras?.linkGroup ?? index) + 1);
    }
    if (fields.checksum && (isRegular(mode) || protocol < 28)) {
      writer.bytes(extras?.checksum ?? '\0'.repeat(checksumLength));
    }
  }

  private writeDevice({ major, minor }: Readonly<Metadata>): void {
    if (this.protocol < 28) {
      this.writer.int32((minor & 0xff) | (major << 8) | ((minor >> 8) << 20));
      return;
    }
    writeNumber(this.writer, this.protocol, major);
    writeNumber(this.writer, this.protocol, minor);
  }

  private writeExtended({ mode, extras }: Entry): void {
    const { fields } = this.config;
    if (fields.acls && !isSymlink(mode)) {
      this.writeSharedAcl(this.acls, extras?.acl ?? EMPTY_ACL);
      if (isDirectory(mode)) this.writeSharedAcl(this.defaultAcls, extras?.defaultAcl ?? EMPTY_ACL);
    }
    if (fields.xattrs) {
      const xattrs = extras?.xattrs ?? [];
      if (this.xattrSets.refer(this.writer, xattrSetKey(xattrs))) writeXattrs(this.writer, xattrs);
    }
  }

  private writeSharedAcl(sent: SentValues, acl: Acl): void {
    if (sent.refer(this.writer, JSON.stringify(acl))) writeAcl(this.writer, acl, this.users, this.groups);
  }
}

function sharedPrefix(a: ByteString, b: ByteString): number {
  const limit = Math.min(a.length, b.length, 0xff);
  let length = 0;
  while (length < limit && a.charCodeAt(length) === b.charCodeAt(length)) length++;
  return length;
}
