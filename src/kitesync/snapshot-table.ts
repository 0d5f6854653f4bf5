import { formatStatus, NEEDS_ATTENTION, statusExitCode, statusFormat } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import type { SnapshotEvent, TransferEvent } from '../engine/core/events.ts';
import type { Settings } from '../engine/options/settings.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';

const COLUMNS = [
  { name: 'name', kind: 'key' },
  { name: 'state', kind: 'label' },
  { name: 'taken', kind: 'time', help: 'The time of a whole snapshot.' },
  { name: 'store', kind: 'key' },
] as const;

/** --snapshots. A store needs attention if it has no whole snapshot, or a run has failed since the newest. */
export function snapshotTable(store: ByteString, settings: Settings, terminal: Terminal) {
  const format = statusFormat(settings);
  const snapshots: SnapshotEvent[] = [];
  return {
    handle: (event: TransferEvent) => event.type === 'snapshot' && snapshots.push(event),
    finish() {
      const newest = snapshots.findLast(({ state }) => state === 'whole')?.time;
      const rows = snapshots.map(({ name, state, time }) => {
        const ok = state !== 'partial' || (newest !== undefined && time <= newest);
        return { name, state, taken: state === 'whole' ? time : undefined, store, ok };
      });
      const exitCode = newest === undefined ? NEEDS_ATTENTION : statusExitCode(rows);
      terminal.print(formatStatus({ program: 'kitesync', subject: 'snapshot', columns: COLUMNS, rows }, format));
      if (rows.length === 0) terminal.write('warning', 'hint: no snapshots here; give the destination of --snapshot\n');
      const finish = { type: 'finish', exitCode };
      if (format === 'json') terminal.print(jsonLine(finish));
      return exitCode;
    },
  };
}
