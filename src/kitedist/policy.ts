import type { ByteString } from '../engine/core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../engine/core/mode.ts';
import { isWithin, lineOf, splitPath } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import type { DistOptions } from './dist-options.ts';
import { HOME_PREFIX } from './host-files.ts';
import { isExcepted } from './language/model.ts';
import type { KitedistSettings } from './options.ts';
import { holderOf, probeFileSystems } from './probes.ts';
import { quotePath } from './transports/shell-text.ts';
import { type Comparison, type Difference, remotePath, type Target } from './transports/transport.ts';

// Which of a host's differences are to be put right. It is the same whichever way the host is reached.

/** Whether a host must be compared before it is changed. The options left out here act on whatever is sent. */
export function isSelective(options: DistOptions, { leastKibibytes, leastInodes }: KitedistSettings): boolean {
  const plain = ['follow', 'ignlnks', 'nodescend', 'noexec', 'numchkgroup', 'numchkowner', 'quiet', 'sparse', 'whole'];
  return Boolean(leastKibibytes || leastInodes) || [...options].some((option) => !plain.includes(option));
}

/** Clears what the options waive. A symlink's own mode and owner never count. */
export function relevant(differences: readonly Difference[], options: DistOptions): Difference[] {
  return differences.flatMap((difference) => {
    const { source, isAbsent, content, attributes } = difference;
    const [mode, owner, group] = (['mode', 'owner', 'group'] as const).map(
      (name) => difference[name] && !options.has(`nochk${name}`) && !isSymlink(source.entry.mode),
    );
    return isAbsent || content || attributes || mode || owner || group ? [{ ...difference, mode, owner, group }] : [];
  });
}

export async function choose(comparison: Comparison, target: Target, actions: Actions): Promise<Comparison> {
  const { options, directory } = target;
  const { say, visit } = actions;
  for (const { source } of comparison.differences.filter(({ isNewer }) => isNewer))
    say('warning', `${source.local}: Warning: remote copy is newer`);
  const chosen = {
    differences: relevant(comparison.differences, options),
    extras: outermostExtras(comparison.extras, target),
  };
  if (options.has('chksym')) {
    const missing = new Set(chosen.differences.filter(({ isAbsent }) => isAbsent).map(({ source }) => source.path));
    const suspects = chosen.differences.filter(
      ({ source }) => missing.has(source.path) && !missing.has(source.entry.parent) && !isSymlink(source.entry.mode),
    );
    const isLink = ({ source }: Difference) => `test -h ${quotePath(remotePath(directory, source.path))} && echo link`;
    const links = new Set((await actions.which(suspects, isLink)).map(({ source }) => source.path));
    for (const path of links)
      say('notice', `${remotePath(directory, path)}: Skipping; the remote file is a symbolic link`);
    const isBehindLink = ({ source }: Difference) => lineOf(source.path).some((path) => links.has(path));
    chosen.differences = chosen.differences.filter((difference) => !isBehindLink(difference));
  }
  const checksRoom = !options.has('verify') && Boolean(visit.settings.leastKibibytes || visit.settings.leastInodes);
  return checksRoom || options.has('chknfs') || options.has('chkreadonly')
    ? checkFileSystems(chosen, target, actions)
    : chosen;
}

/** Only what is directly in a directory of the source: what stands in a file's way is no extra. */
function outermostExtras(extras: readonly ByteString[], { list }: Target): ByteString[] {
  const { byPath, leftOut, isIncomplete, group } = list;
  if (isIncomplete) return [];
  return extras.filter((path) => {
    const [parent, name] = splitPath(path);
    const isInSource = isDirectory(byPath.get(parent || '.')?.entry.mode ?? 0) && !['', '.', '..'].includes(name);
    const local = list.localOf(path);
    const isChosen = group.only?.some((operand) => isWithin(local, operand)) ?? true;
    const isSpared = leftOut.has(path) || isExcepted(group.entry, local) || name.startsWith(HOME_PREFIX);
    return isInSource && isChosen && !byPath.has(path) && !isSpared;
  });
}

async function checkFileSystems({ differences, extras }: Comparison, { options, directory }: Target, actions: Actions) {
  const { say } = actions;
  const { settings } = actions.visit;
  const missing = new Set(differences.filter(({ isAbsent }) => isAbsent).map(({ source }) => source.path));
  // All that is below a missing directory will be on one file system.
  const holder = (path: ByteString, mode: number) => {
    const top = lineOf(path).findLast((each) => missing.has(each));
    return holderOf(remotePath(directory, top ?? path), top === undefined ? mode : FileType.regular);
  };
  const subjects = [
    ...differences.map(({ source }) => holder(source.path, source.entry.mode)),
    ...extras.map((path) => holder(path, FileType.regular)),
  ];
  const systems = await probeFileSystems(actions, [...new Set(subjects)]);
  const told = new Set<ByteString>();
  const isOpen = (subject: ByteString) => {
    const system = systems.get(subject);
    const isNfs = options.has('chknfs') && system?.isNfs;
    const isReadOnly = options.has('chkreadonly') && system?.isReadOnly;
    const reason = !system ? 'unknown' : isNfs ? 'NFS' : isReadOnly ? 'read-only' : undefined;
    if (reason && told.size < told.add(subject).size)
      say(system ? 'notice' : 'nerror', `${subject}: Skipping; its file system is ${reason}`);
    return reason === undefined;
  };
  const hasRoom = ({ source, isAbsent }: Difference, subject: ByteString) => {
    const system = systems.get(subject);
    if (!system || !isRegular(source.entry.mode) || options.has('verify')) return true;
    const [kibibytes, inodes] = [system.kibibytes - Math.ceil(source.entry.size / 1024), system.inodes - 1];
    const isBelow = (left: number, least?: number) => least && left < least;
    const lacking =
      (isBelow(kibibytes, settings.leastKibibytes) && 'space') || (isBelow(inodes, settings.leastInodes) && 'files');
    if (lacking)
      say(
        'nerror',
        `REMOTE ERROR: ${remotePath(directory, source.path)}: Not enough free ${lacking} on filesystem ${system.mountPoint}`,
      );
    else if (isAbsent) Object.assign(system, { kibibytes, inodes });
    return !lacking;
  };
  return {
    differences: differences.filter(
      (difference, index) => isOpen(subjects[index] ?? '') && hasRoom(difference, subjects[index] ?? ''),
    ),
    extras: extras.filter((_, index) => isOpen(subjects[differences.length + index] ?? '')),
  };
}
