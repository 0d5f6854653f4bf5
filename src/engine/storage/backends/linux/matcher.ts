import { constants } from 'node:os';
import { type ByteString, holdsAt } from '../../../core/bytes.ts';
import { FileType, TYPE_BITS } from '../../../core/mode.ts';
import { CallKind, type Dispatcher } from '../../../sys/calls/dispatcher.ts';
import { MAX_CALLS } from '../../../sys/calls/table.ts';
import { AT_SYMLINK_NOFOLLOW, isUnavailable } from '../../../sys/libc.ts';
import { type Likeness, Match, type Matches } from '../../likeness.ts';
import type { Batch } from './batch.ts';
import type { LinuxDirectory } from './directory.ts';
import { procLink } from './inode.ts';
import { STATX_BYTES } from './stat-buffer.ts';

const { ENOTSUP } = constants.errno;
const GROWTH = 1.3;

/** Compares namesakes in two directories by the kernel's own answers, and makes no object for either. */
export class NamesakeMatcher {
  private readonly looks = new CallKind(true, true);
  private readonly links = new CallKind(false, true);
  /** A batch's calls go one by one until they are known to wait, so the first batches are short. */
  private longest = 1;

  constructor(private readonly dispatcher: Dispatcher) {}

  /** Takes as many names from `first` on as one batch has room for. */
  async match(
    batch: Batch,
    directory: LinuxDirectory,
    other: LinuxDirectory,
    names: readonly ByteString[],
    first: number,
    likeness: Likeness,
  ): Promise<Matches> {
    const { kernel } = directory;
    const ours = batch.use(directory);
    const theirs = batch.use(other);
    const count = Math.min(names.length - first, MAX_CALLS / (likeness.bare ? 4 : 2), Math.floor(this.longest));
    this.longest = Math.min(this.longest * GROWTH, MAX_CALLS);
    const some = names.slice(first, first + count);
    addLooks(batch, ours, theirs, some);
    if (likeness.bare) addXattrCounts(batch, [ours, theirs], some, kernel.hasListxattrat);
    await this.dispatcher.run(batch.slot, this.looks, 0);
    if (likeness.bare && isUnavailable(-batch.result(2 * count))) kernel.hasListxattrat = false;
    const matches = matchesOf(batch, count, likeness);
    if (likeness.acls) dropUnlistedAcls(batch, directory, other, some, matches);
    if (!matches.kinds.includes(Match.symlink)) return matches;
    addLinkReads(batch.clear().forgetText(), ours, theirs, some, matches);
    await this.dispatcher.run(batch.slot, this.links, 0);
    dropOtherTargets(batch, matches);
    return matches;
  }
}

function addLooks(batch: Batch, ours: number, theirs: number, names: readonly ByteString[]): void {
  for (let at = 0; at < names.length; at++) {
    const name = batch.name(names[at] as ByteString);
    batch.look(ours, name).look(theirs, name);
  }
}

/** Each asks how long a file's list of xattrs is. Before Linux 6.13 that takes a path. */
function addXattrCounts(
  batch: Batch,
  fds: readonly number[],
  names: readonly ByteString[],
  hasListxattrat: boolean,
): void {
  for (const name of names) {
    for (const fd of fds) {
      if (hasListxattrat) batch.add('listxattrat', fd, batch.name(name), AT_SYMLINK_NOFOLLOW);
      else batch.add('llistxattr', batch.string(`${procLink(fd)}/${name}`));
    }
  }
}

/** The pairs of looks come first in the batch, and then any pairs of xattr counts. */
function matchesOf(batch: Batch, count: number, likeness: Likeness): Matches {
  const { answers } = batch;
  const isBare = (call: number) => batch.result(call) === 0 || batch.result(call) === -ENOTSUP;
  const kinds: number[] = [];
  const sizes: number[] = [];
  for (let ours = 0; ours < 2 * count; ours += 2) {
    const theirs = ours + 1;
    sizes.push(answers.sizeAt(ours));
    const type = answers.modeAt(ours) & TYPE_BITS;
    const isPair =
      batch.result(ours) === 0 && batch.result(theirs) === 0 && type === (answers.modeAt(theirs) & TYPE_BITS);
    const isAlike =
      isPair &&
      answers.haveSameAttributes(ours, theirs, likeness) &&
      (!likeness.bare || (isBare(2 * count + ours) && isBare(2 * count + theirs)));
    const isLinked = answers.linksAt(theirs) > 1 || (likeness.singleLink && answers.linksAt(ours) > 1);
    if (isPair && type === FileType.directory) kinds.push(isAlike ? Match.directory : Match.differingDirectory);
    else if (!isAlike || isLinked || answers.sizeAt(ours) !== answers.sizeAt(theirs)) kinds.push(Match.unknown);
    else if (type === FileType.regular) kinds.push(Match.file);
    else kinds.push(type === FileType.symlink && likeness.symlinks ? Match.symlink : Match.unknown);
  }
  return { kinds, sizes };
}

function dropUnlistedAcls(
  { answers }: Batch,
  { kernel, fd }: LinuxDirectory,
  other: LinuxDirectory,
  names: readonly ByteString[],
  { kinds }: Matches,
): void {
  for (let at = 0; at < kinds.length; at++) {
    const [kind, name] = [kinds[at], names[at] as ByteString];
    if (kind !== Match.file && kind !== Match.directory) continue;
    const areListed =
      kernel.listsAcls(fd, name, answers.deviceAt(2 * at)) &&
      kernel.listsAcls(other.fd, name, answers.deviceAt(2 * at + 1));
    if (!areListed) kinds[at] = kind === Match.file ? Match.unknown : Match.differingDirectory;
  }
}

function addLinkReads(
  batch: Batch,
  ours: number,
  theirs: number,
  names: readonly ByteString[],
  { kinds }: Matches,
): void {
  for (let at = 0; at < kinds.length; at++) {
    if (kinds[at] !== Match.symlink) continue;
    const name = batch.name(names[at] as ByteString);
    batch.add('readlinkat', ours, name, batch.answerAt(batch.count), STATX_BYTES);
    batch.add('readlinkat', theirs, name, batch.answerAt(batch.count), STATX_BYTES);
  }
}

function dropOtherTargets(batch: Batch, { kinds }: Matches): void {
  for (let at = 0, pair = 0; at < kinds.length; at++)
    if (kinds[at] === Match.symlink && !hasOneTarget(batch, 2 * pair++)) kinds[at] = Match.unknown;
}

/** A target that fills its room may have been cut short. */
function hasOneTarget(batch: Batch, call: number): boolean {
  const { bytes } = batch.answers;
  const [length, ours, theirs] = [batch.result(call), call * STATX_BYTES, (call + 1) * STATX_BYTES];
  if (length < 0 || length >= STATX_BYTES || length !== batch.result(call + 1)) return false;
  return holdsAt(bytes, ours, bytes.subarray(theirs), length);
}
