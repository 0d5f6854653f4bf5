// The table of the reports in a directory. Anyone may have written them.
import type { StatusColumn } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { isRegular } from '../engine/core/mode.ts';
import { failedWith } from '../engine/storage/error.ts';
import { readWhole } from '../engine/storage/files/read-whole.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { openDirectory } from '../installer/state.ts';
import type { HostStatus } from './events.ts';
import { decode, PackageError } from './formats/document.ts';
import { HostReport, MAX_REPORT_BYTES, STATE_SUFFIX, VERIFY_SUFFIX } from './formats/report.ts';
import type { Invocation } from './options.ts';

const LONGEST_DETAIL = 300;

export const FLEET_COLUMNS: readonly StatusColumn<HostStatus>[] = [
  { name: 'host', kind: 'key' },
  { name: 'state', kind: 'label' },
  { name: 'profile', kind: 'label' },
  { name: 'lastSeen', kind: 'time', help: 'When the host last reported.' },
  { name: 'behind', kind: 'count', help: 'The packages that the host has yet to install, change or remove.' },
  { name: 'detail', kind: 'note' },
];

export async function fleet({ options, runtime, emit }: Invocation): Promise<{ drift: number }> {
  const [path = ''] = options.operands;
  return closing(openDirectory(runtime.storage, path, false), (directory) => {
    const names = directory.list().filter((name) => name.endsWith(STATE_SUFFIX) && !name.startsWith('.'));
    const hostOf = (name: ByteString) =>
      name.slice(0, -(name.endsWith(VERIFY_SUFFIX) ? VERIFY_SUFFIX : STATE_SUFFIX).length);
    const rows = [...new Set(names.map(hostOf))].sort().map((host) => statusOf(host, directory));
    if (rows.length === 0) throw new PackageError(`${path} has no reports`);
    for (const row of rows) emit({ type: 'status', ...row, detail: shortened(row.detail) });
    return { drift: rows.filter(({ ok }) => !ok).length };
  });
}

const shortened = (text: ByteString) => (text.length > LONGEST_DETAIL ? `${text.slice(0, LONGEST_DETAIL)}...` : text);

const isLater = (a: HostReport, b: HostReport) => ((a.revision ?? 0) - (b.revision ?? 0) || a.at - b.at) > 0;

function statusOf(host: ByteString, directory: Directory): HostStatus {
  try {
    const own = readReport(directory, host + STATE_SUFFIX);
    const verified = readReport(directory, host + VERIFY_SUFFIX);
    const latest = verified && (!own || isLater(verified, own)) ? verified : own;
    if (!latest) throw new PackageError('its report has gone');
    const { behind, profile } = own ?? latest;
    const problems: [HostStatus['state'], ByteString | undefined][] = [
      ['failed', own?.error ?? verified?.error],
      ['pending', latest.pending.join(', ') || undefined],
      ['behind', behind.join(', ') || undefined],
      ['drifted', verified?.drift ? `verify found drift in ${verified.drift} of its files` : undefined],
    ];
    const [state, detail = ''] = problems.find(([, text]) => text !== undefined) ?? [
      'current',
      latest.packages.join(' '),
    ];
    const lastSeen = Math.floor(Math.max(own?.at ?? 0, verified?.at ?? 0) / 1000);
    return { host, state, profile, lastSeen, behind: behind.length, detail, ok: state === 'current' };
  } catch (error) {
    if (!failedWith(error) && !(error instanceof PackageError)) throw error;
    return { host, state: 'unreadable', detail: error.message, ok: false };
  }
}

function readReport(directory: Directory, name: ByteString): HostReport | undefined {
  const stat = directory.stat(name);
  if (!stat) return undefined;
  if (!isRegular(stat.mode) || stat.size > MAX_REPORT_BYTES)
    throw new PackageError(`${name} is not a file of at most ${MAX_REPORT_BYTES} bytes`);
  const report = decode(readWhole(directory.openFile(name), MAX_REPORT_BYTES), HostReport, name);
  // A host whose clock is ahead must not look alive after it has died.
  return { ...report, at: Math.min(report.at, (stat.mtime + 1) * 1000) };
}
