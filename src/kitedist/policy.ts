import type { ByteString } from '../engine/core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../engine/core/mode.ts';
import { lineOf, splitPath } from '../engine/core/path.ts';
import type { DistOptions } from './dist-options.ts';
import { isExcepted } from './language/model.ts';
import type { Say } from './messages.ts';
import type { Orders } from './options.ts';
import { findSymlinks, holderOf, probeFileSystems } from './probes.ts';
import { type Delivery, type Difference, remotePath, type Survey, type Way } from './transports/transport.ts';

// Which of a host's differences are to be put right. It is the same whichever way the host is reached.

/** With any of these, a host must be surveyed before it is changed. */
const SELECTIVE = [
  'atomic',
  'chknfs',
  'chkreadonly',
  'chksym',
  'compare',
  'nochkgroup',
  'nochkmode',
  'nochkowner',
  'remove',
  'savetargets',
  'verify',
  'younger',
] as const;

export function isSelective(options: DistOptions, { leastKibibytes, leastInodes }: Orders): boolean {
  return Boolean(leastKibibytes || leastInodes) || SELECTIVE.some((option) => options.has(option));
}

/** Clears what the options waive. A symlink's own mode and owner never count. */
export function relevant(differences: readonly Difference[], options: DistOptions): Difference[] {
  return differences.flatMap((difference) => {
    const counts = (option: 'nochkmode' | 'nochkowner' | 'nochkgroup') =>
      !options.has(option) && !isSymlink(difference.stock.entry.mode);
    const [mode, owner, group] = [
      difference.mode && counts('nochkmode'),
      difference.owner && counts('nochkowner'),
      difference.group && counts('nochkgroup'),
    ];
    return difference.isAbsent || difference.content || mode || owner || group
      ? [{ ...difference, mode, owner, group }]
      : [];
  });
}

export async function choose(survey: Survey, delivery: Delivery, way: Way, orders: Orders, say: Say): Promise<Survey> {
  const { options, directory } = delivery;
  for (const { stock } of survey.differences.filter(({ isNewer }) => isNewer))
    say('warning', `${stock.local}: Warning: remote copy is newer`);
  let chosen = { differences: relevant(survey.differences, options), extras: outermostExtras(survey.extras, delivery) };
  if (options.has('chksym')) {
    const absentees = new Set(chosen.differences.filter(({ isAbsent }) => isAbsent).map(({ stock }) => stock.path));
    const suspects = chosen.differences.filter(
      ({ stock }) => absentees.has(stock.path) && !absentees.has(stock.entry.parent) && !isSymlink(stock.entry.mode),
    );
    const areLinks = await findSymlinks(
      way,
      suspects.map(({ stock }) => remotePath(directory, stock.path)),
    );
    const links = new Set(suspects.filter((_, index) => areLinks[index]).map(({ stock }) => stock.path));
    for (const path of links)
      say('notice', `${remotePath(directory, path)}: Skipping; the remote file is a symbolic link`);
    chosen = {
      ...chosen,
      differences: chosen.differences.filter(({ stock }) => !lineOf(stock.path).some((path) => links.has(path))),
    };
  }
  const checksRoom = !options.has('verify') && Boolean(orders.leastKibibytes || orders.leastInodes);
  return checksRoom || options.has('chknfs') || options.has('chkreadonly')
    ? checkFileSystems(chosen, delivery, way, orders, say)
    : chosen;
}

/** Only what is directly in a directory of the source: what stands in a file's way is no extra. */
function outermostExtras(extras: readonly ByteString[], { inventory }: Delivery): ByteString[] {
  const { byPath, leftOut, isIncomplete, batch } = inventory;
  if (isIncomplete) return [];
  return extras.filter((path) => {
    const [parent, name] = splitPath(path);
    const isInSource = isDirectory(byPath.get(parent || '.')?.entry.mode ?? 0) && !['', '.', '..'].includes(name);
    return isInSource && !byPath.has(path) && !leftOut.has(path) && !isExcepted(batch.entry, inventory.localOf(path));
  });
}

async function checkFileSystems(
  { differences, extras }: Survey,
  { options, directory }: Delivery,
  way: Way,
  orders: Orders,
  say: Say,
): Promise<Survey> {
  const absentees = new Set(differences.filter(({ isAbsent }) => isAbsent).map(({ stock }) => stock.path));
  // All that is below a missing directory will be on one file system.
  const holder = (path: ByteString, mode: number) => {
    const top = lineOf(path).findLast((each) => absentees.has(each));
    return holderOf(remotePath(directory, top ?? path), top === undefined ? mode : FileType.regular);
  };
  const subjects = [
    ...differences.map(({ stock }) => holder(stock.path, stock.entry.mode)),
    ...extras.map((path) => holder(path, FileType.regular)),
  ];
  const systems = await probeFileSystems(way, [...new Set(subjects)]);
  const told = new Set<ByteString>();
  const isOpen = (subject: ByteString) => {
    const system = systems.get(subject);
    const reason = !system
      ? 'unknown'
      : options.has('chknfs') && system.isNfs
        ? 'NFS'
        : options.has('chkreadonly') && system.isReadOnly
          ? 'read-only'
          : undefined;
    if (reason && told.size < told.add(subject).size)
      say(system ? 'notice' : 'nerror', `${subject}: Skipping; its file system is ${reason}`);
    return reason === undefined;
  };
  const hasRoom = ({ stock, isAbsent }: Difference, subject: ByteString) => {
    const system = systems.get(subject);
    if (!system || !isRegular(stock.entry.mode) || options.has('verify')) return true;
    const [kibibytes, inodes] = [system.kibibytes - Math.ceil(stock.entry.size / 1024), system.inodes - 1];
    const lacking =
      orders.leastKibibytes && kibibytes < orders.leastKibibytes
        ? 'space'
        : orders.leastInodes && inodes < orders.leastInodes
          ? 'files'
          : undefined;
    if (lacking)
      say(
        'nerror',
        `REMOTE ERROR: ${remotePath(directory, stock.path)}: Not enough free ${lacking} on filesystem ${system.mountPoint}`,
      );
    else if (isAbsent) Object.assign(system, { kibibytes, inodes });
    return lacking === undefined;
  };
  return {
    differences: differences.filter(
      (difference, index) => isOpen(subjects[index] ?? '') && hasRoom(difference, subjects[index] ?? ''),
    ),
    extras: extras.filter((_, index) => isOpen(subjects[differences.length + index] ?? '')),
  };
}
