import type { ByteString } from '../../core/bytes.ts';
import {
  type Acl,
  createEntry,
  type Entry,
  extrasOf,
  type Metadata,
  NO_METADATA,
  Role,
  type Xattr,
} from '../../core/entry.ts';
import { ProtocolError } from '../../core/errors.ts';
import { isDevice, isDirectory, isRegular, isSpecial, isSymlink } from '../../core/mode.ts';
import { MAX_PATH } from '../../core/path.ts';
import type { Dialect, ListFields } from '../dialect.ts';
import { bounded, type Reader } from '../reader.ts';
import { readAcl } from './acls.ts';
import { Flag } from './flags.ts';
import { type IdNames, readName, readNumber } from './ids.ts';
import { ReceivedValues } from './shared-values.ts';
import { readXattrs } from './xattrs.ts';

export interface DecoderConfig {
  readonly dialect: Dialect;
  readonly fields: ListFields;
  readonly checksumLength: number;
  /** Checks a path as it was sent, and splits it into the parent and name that it has on this end. */
  readonly place: (path: ByteString) => readonly [parent: ByteString, name: ByteString];
}

/** A list as it arrives: its entries in the order sent, the first of which has index `start`. */
export interface IncomingList {
  readonly start: number;
  readonly entries: Entry[];
  ioErrors: number;
}

/** Reads file lists. Each call is all or nothing, so it may starve and be made again. */
export class ListDecoder {
  readonly userNames: IdNames = new Map();
  readonly groupNames: IdNames = new Map();
  /** The latest value of each field that a flag can repeat. */
  private readonly last: Metadata = { ...NO_METADATA };
  private lastPath: ByteString = '';
  private lastFileSystem: ByteString = '';
  private readonly inodeGroups = new Map<string, number>();
  private readonly acls = new ReceivedValues<Acl>();
  private readonly defaultAcls = new ReceivedValues<Acl>();
  private readonly xattrSets = new ReceivedValues<Xattr[]>();
  private readonly protocol: number;

  constructor(private readonly config: DecoderConfig) {
    this.protocol = config.dialect.protocol;
  }

  /** Adds the next entry to `list`; false at the list's end. */
  readEntry(reader: Reader, list: IncomingList): boolean {
    const flags = this.readFlags(reader, list);
    if (flags === 0) return false;
    const path = this.readPath(reader, flags);
    const [parent, name] = this.config.place(path);
    const entry = createEntry(parent, name, this.last);

    const isLinked = this.protocol >= 30 && (flags & Flag.hardLinked) !== 0;
    const index = list.start + list.entries.length;
    const group = isLinked && !(flags & Flag.firstLink) ? bounded(reader.varint(), index - 1, 'hard link') : index;
    const first = list.entries[group - list.start];
    if (first) copyLink(entry, first);
    else {
      this.readStat(reader, flags, entry);
      this.readContent(reader, flags, entry);
    }
    if (isLinked && !isDirectory(entry.mode)) extrasOf(entry).linkGroup = group;
    if (isDirectory(entry.mode)) entry.role = this.roleOf(flags);
    this.readExtended(reader, entry);

    this.remember(entry, path);
    list.entries.push(entry);
    return true;
  }

  /** Zero at the end of the list. */
  private readFlags(reader: Reader, list: IncomingList): number {
    const { negotiation, errorEndsList } = this.config.dialect;
    let flags = negotiation ? reader.varint() : reader.byte();
    if (!negotiation && this.protocol >= 28 && flags & Flag.extended) flags |= reader.byte() << 8;
    const hasErrors = negotiation ? flags === 0 : errorEndsList && flags === (Flag.extended | Flag.errorEndsList);
    if (!hasErrors) return flags;
    list.ioErrors = reader.varint();
    return 0;
  }

  private readPath(reader: Reader, flags: number): ByteString {
    const shared = flags & Flag.sharedPrefix ? bounded(reader.byte(), this.lastPath.length, 'shared name length') : 0;
    const length = flags & Flag.longName ? readNumber(reader, this.protocol) : reader.byte();
    bounded(shared + length, MAX_PATH, 'path length');
    return this.lastPath.slice(0, shared) + reader.bytes(length);
  }

  private readStat(reader: Reader, flags: number, entry: Entry): void {
    const { protocol } = this;
    const { atimes, owner, group } = this.config.fields;
    entry.size = bounded(protocol < 30 ? reader.int64() : reader.varlong(3), Number.MAX_SAFE_INTEGER, 'file size');
    if (!(flags & Flag.sameMtime)) entry.mtime = protocol < 30 ? reader.int32() >>> 0 : reader.varlong(4);
    entry.mtimeNanos = flags & Flag.nanos ? bounded(reader.varint(), 999_999_999, 'nanoseconds') : 0;
    if (!(flags & Flag.sameMode)) entry.mode = bounded(reader.int32(), 0xffff, 'file mode');
    if (atimes && !isDirectory(entry.mode) && !(flags & Flag.sameAtime)) entry.atime = reader.varlong(4);
    if (owner && !(flags & Flag.sameUid)) {
      entry.uid = readNumber(reader, protocol);
      if (protocol >= 30 && flags & Flag.userName) this.userNames.set(entry.uid, readName(reader));
    }
    if (group && !(flags & Flag.sameGid)) {
      entry.gid = readNumber(reader, protocol);
      if (protocol >= 30 && flags & Flag.groupName) this.groupNames.set(entry.gid, readName(reader));
    }
  }

  private readContent(reader: Reader, flags: number, entry: Entry): void {
    const { protocol } = this;
    const { fields, checksumLength } = this.config;
    const { mode } = entry;
    if ((fields.devices && isDevice(mode)) || (fields.specials && protocol < 31 && isSpecial(mode))) {
      this.readDevice(reader, flags, entry);
    }
    if (fields.links && isSymlink(mode)) {
      const target = reader.bytes(bounded(readNumber(reader, protocol), MAX_PATH, 'symlink length'));
      extrasOf(entry).target = target;
    }
    const hasInode = protocol < 28 ? fields.hardLinks && isRegular(mode) : protocol < 30 && flags & Flag.hardLinked;
    if (hasInode) extrasOf(entry).linkGroup = this.readInodeGroup(reader, flags);
    if (fields.checksum && (isRegular(mode) || protocol < 28)) extrasOf(entry).checksum = reader.bytes(checksumLength);
  }

  private readDevice(reader: Reader, flags: number, entry: Entry): void {
    if (this.protocol >= 28) {
      if (!(flags & Flag.sameMajor)) entry.major = readNumber(reader, this.protocol);
      entry.minor = this.protocol < 30 && flags & Flag.shortMinor29 ? reader.byte() : readNumber(reader, this.protocol);
    } else if (!(flags & Flag.sameDevice27)) {
      const device = reader.int32();
      entry.major = (device >> 8) & 0xfff;
      entry.minor = (device & 0xff) | ((device >>> 20) << 8);
    }
  }

  /** Device and inode numbers use all 64 bits and are only compared, so they stay bytes. */
  private readInodeGroup(reader: Reader, flags: number): number {
    const opaque = () => {
      const short = reader.bytes(4);
      return short === '\xff\xff\xff\xff' ? reader.bytes(8) : `${short}\0\0\0\0`;
    };
    if (!(flags & Flag.sameFileSystem29)) this.lastFileSystem = opaque();
    const key = this.lastFileSystem + opaque();
    const group = this.inodeGroups.get(key) ?? this.inodeGroups.size;
    this.inodeGroups.set(key, group);
    return group;
  }

  private roleOf(flags: number): number {
    if (this.protocol < 30) return flags & Flag.top ? Role.top | Role.withContents : 0;
    if (flags & Flag.noContents) return flags & Flag.top ? Role.implied : 0;
    return Role.withContents | (flags & Flag.top ? Role.top : 0);
  }

  private readExtended(reader: Reader, entry: Entry): void {
    const { acls, xattrs } = this.config.fields;
    if (!acls && !xattrs) return;
    const extras = extrasOf(entry);
    const nextAcl = () => readAcl(reader, this.userNames, this.groupNames);
    const hasAcl = acls && !isSymlink(entry.mode);
    const hasDefaultAcl = acls && isDirectory(entry.mode);
    if (hasAcl) extras.acl = this.acls.read(reader, nextAcl);
    if (hasDefaultAcl) extras.defaultAcl = this.defaultAcls.read(reader, nextAcl);
    if (xattrs) extras.xattrs = this.xattrSets.read(reader, () => readXattrs(reader));
    for (const table of [this.acls, this.defaultAcls, this.xattrSets]) table.commit();
  }

  private remember(entry: Entry, path: ByteString): void {
    const { last } = this;
    last.mode = entry.mode;
    last.mtime = entry.mtime;
    last.atime = entry.atime;
    last.uid = entry.uid;
    last.gid = entry.gid;
    last.major = entry.major;
    last.minor = entry.minor;
    this.lastPath = path;
  }
}

function copyLink(entry: Entry, first: Entry): void {
  if (first.extras?.linkGroup === undefined) throw new ProtocolError('hard link to a file that is not linked');
  const { mode, size, mtime, mtimeNanos, atime, uid, gid } = first;
  Object.assign(entry, { mode, size, mtime, mtimeNanos, atime, uid, gid, extras: { ...first.extras } });
  if (isDevice(mode)) Object.assign(entry, { major: first.major, minor: first.minor });
}
