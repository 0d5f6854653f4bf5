import type { ByteString } from '../core/bytes.ts';
import type { NoticeKind } from '../core/events.ts';
import { shownPath } from '../core/windows.ts';
import type { Settings } from '../options/settings.ts';

type Notice = [isShown: (settings: Settings) => unknown, text: (path: ByteString, detail: ByteString) => ByteString];

const always = () => true;
const namesChanges = ({ info, outFormat }: Settings) => info.name || outFormat !== undefined;

/** When each notice is shown, and in which words. Programs read these, so they are rsync's. */
export const NOTICES: Record<NoticeKind, Notice> = {
  'created-destination': [
    ({ info, itemize }) => info.name || itemize,
    (path) => `created directory ${shownPath(path)}`,
  ],
  'created-path': [
    ({ info, itemize }) => info.name || itemize,
    (path, count) => `created ${count} director${count === '1' ? 'y' : 'ies'} for ${shownPath(path)}`,
  ],
  'skipped-in-batch': [always, (path) => `(Skipping batched update for "${path}")`],
  'skipped-directory': [always, (path) => `skipping directory ${path}`],
  'skipped-non-regular': [({ info }) => info.nonreg, (path) => `skipping non-regular file "${path}"`],
  'skipped-mount': [({ info }) => info.mount, (path) => `[sender] skipping mount-point dir ${path}`],
  'kept-mount': [({ info }) => info.mount, (path) => `cannot delete mount point: ${path}`],
  'skipped-new': [({ info }) => info.skip, (path, kind) => `not creating new ${kind} "${path}"`],
  'skipped-existing': [({ info }) => info.skip, (path, how) => `${path} exists${how && ` (${how})`}`],
  'skipped-newer': [({ info }) => info.skip, (path) => `${path} is newer`],
  'over-max-size': [({ info }) => info.skip, (path) => `${path} is over max-size`],
  'under-min-size': [({ info }) => info.skip, (path) => `${path} is under min-size`],
  'copied-unsafe-link': [
    ({ info }) => info.symsafe,
    (path, target) => `copying unsafe symlink "${path}" -> "${target}"`,
  ],
  'ignored-unsafe-link': [
    ({ info }) => info.name,
    (path, target) => `ignoring unsafe symlink "${path}" -> "${target}"`,
  ],
  'not-empty': [always, (path) => `cannot delete non-empty directory: ${path}`],
  respelled: [namesChanges, (path, former) => `renamed ${former} to ${path}`],
  'backed-up': [({ info }) => info.backup, (path, backup) => `backed up ${path} to ${backup}`],
  'source-removed': [({ info }) => info.remove, (path) => `sender removed ${path}`],
  'deletion-suspended': [always, () => 'IO error encountered -- skipping file deletion'],
  'up-to-date': [namesChanges, (path) => `${path} is uptodate`],
  touched: [namesChanges, (path) => path],
  'delta-totals': [({ debug }) => debug.deltasum, (_, totals) => `total: ${totals}`],
  'delta-enabled': [({ debug }) => debug.deltasum, () => 'delta-transmission enabled'],
  'delta-disabled': [
    ({ debug }) => debug.deltasum,
    () => 'delta-transmission disabled for local transfer or --whole-file',
  ],
};

export const EXIT_TEXTS: Partial<Record<number, string>> = {
  1: 'syntax or usage error',
  2: 'protocol incompatibility',
  3: 'errors selecting input/output files, dirs',
  4: 'requested action not supported',
  5: 'error starting client-server protocol',
  10: 'error in socket IO',
  11: 'error in file IO',
  12: 'error in rsync protocol data stream',
  13: 'errors with program diagnostics',
  14: 'error in IPC code',
  15: 'sibling process crashed',
  16: 'sibling process terminated abnormally',
  19: 'received SIGUSR1',
  20: 'received SIGINT, SIGTERM, or SIGHUP',
  22: 'error allocating core memory buffers',
  23: 'some files/attrs were not transferred (see previous errors)',
  24: 'some files vanished before they could be transferred',
  25: 'the --max-delete limit stopped deletions',
  26: 'the destination differs from the source',
  30: 'timeout in data send/receive',
  35: 'timeout waiting for daemon connection',
  126: 'remote command could not be run',
  127: 'remote command not found',
};

export function exitLine(code: number): string {
  return `rsync ${code === 24 ? 'warning' : 'error'}: ${EXIT_TEXTS[code] ?? 'unexplained error'} (code ${code})`;
}

/** A message that starts with a label of its own goes without the program's. */
export function errorLine(message: ByteString): ByteString {
  return /^(@?ERROR|WARNING|ABORTING)\b/.test(message) ? message : `rsync: ${message}`;
}
