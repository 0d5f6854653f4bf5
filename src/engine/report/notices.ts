import type { ByteString } from '../core/bytes.ts';
import { NOTICES, type NoticeKind } from '../core/notices.ts';
import type { Settings } from '../options/settings.ts';

export function isShown(kind: NoticeKind, { info, itemize, outFormat, debug }: Settings): unknown {
  const [topic] = NOTICES[kind];
  if (topic === 'creation') return info.name || itemize;
  if (topic === 'change') return info.name || outFormat !== undefined;
  return topic === 'always' || (topic === 'deltasum' ? debug[topic] : info[topic]);
}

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
