import type { ByteString } from './bytes.ts';
import { shownPath } from './windows.ts';

type Notice = readonly [topic: string, text: (path: ByteString, detail: ByteString) => ByteString];

/** What the engine does or leaves alone on purpose: a topic, and words. Programs read the words, so they are rsync's. */
export const NOTICES = {
  'created-destination': ['creation', (path) => `created directory ${shownPath(path)}`],
  'created-path': ['creation', (path, n) => `created ${n} director${n === '1' ? 'y' : 'ies'} for ${shownPath(path)}`],
  'skipped-in-batch': ['always', (path) => `(Skipping batched update for "${path}")`],
  'skipped-directory': ['always', (path) => `skipping directory ${path}`],
  'skipped-non-regular': ['nonreg', (path) => `skipping non-regular file "${path}"`],
  'skipped-mount': ['mount', (path) => `[sender] skipping mount-point dir ${path}`],
  'kept-mount': ['mount', (path) => `cannot delete mount point: ${path}`],
  'skipped-new': ['skip', (path, kind) => `not creating new ${kind} "${path}"`],
  'skipped-existing': ['skip', (path, how) => `${path} exists${how && ` (${how})`}`],
  'skipped-newer': ['skip', (path) => `${path} is newer`],
  'over-max-size': ['skip', (path) => `${path} is over max-size`],
  'under-min-size': ['skip', (path) => `${path} is under min-size`],
  'copied-unsafe-link': ['symsafe', (path, target) => `copying unsafe symlink "${path}" -> "${target}"`],
  'ignored-unsafe-link': ['name', (path, target) => `ignoring unsafe symlink "${path}" -> "${target}"`],
  'not-empty': ['always', (path) => `cannot delete non-empty directory: ${path}`],
  respelled: ['change', (path, former) => `renamed ${former} to ${path}`],
  'backed-up': ['backup', (path, backup) => `backed up ${path} to ${backup}`],
  'source-removed': ['remove', (path) => `sender removed ${path}`],
  'deletion-suspended': ['always', () => 'IO error encountered -- skipping file deletion'],
  'up-to-date': ['change', (path) => `${path} is uptodate`],
  touched: ['change', (path) => path],
  'delta-totals': ['deltasum', (_, totals) => `total: ${totals}`],
  'delta-enabled': ['deltasum', () => 'delta-transmission enabled'],
  'delta-disabled': ['deltasum', () => 'delta-transmission disabled for local transfer or --whole-file'],
} as const satisfies Record<string, Notice>;

export type NoticeKind = keyof typeof NOTICES;

export const noticeText = (kind: NoticeKind, path: ByteString, detail: ByteString = ''): ByteString =>
  NOTICES[kind][1](path, detail);
