import type { ByteString } from '../engine/core/bytes.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import type { DistEvent, HostResult } from './host-report.ts';

const REDRAW_MILLISECONDS = 100;

/** On a terminal, a line for each host that is being worked on, kept below the messages. */
export class ProgressTable {
  private readonly hosts = new Map<ByteString, { changes: number; doing: ByteString }>();
  private drawn = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly terminal: Terminal,
    private readonly size: { readonly columns: number; readonly rows: number },
  ) {}

  /** Call before anything else is printed. */
  erase(): void {
    if (this.drawn > 0) this.terminal.print(`\x1b[${this.drawn}A\x1b[J`);
    this.drawn = 0;
  }

  note(event: DistEvent): void {
    const line = this.hosts.get(event.host);
    if (event.type === 'change' && line) Object.assign(line, { changes: line.changes + 1, doing: event.path });
    else if (event.type === 'host' && (event.status === 'running' || event.status === 'staged'))
      this.hosts.set(event.host, { changes: event.changes, doing: event.status });
    else if (event.type === 'host') this.hosts.delete(event.host);
    this.timer ??= setTimeout(() => this.draw(), REDRAW_MILLISECONDS).unref();
  }

  close(): void {
    clearTimeout(this.timer);
    this.erase();
  }

  private draw(): void {
    const { columns, rows } = this.size;
    this.timer = undefined;
    this.erase();
    const lines = [...this.hosts]
      .slice(0, (rows || 24) - 2)
      .map(([host, { changes, doing }]) => `${host.padEnd(24)} ${`${changes}`.padStart(6)} changed  ${doing}`);
    // A line that wrapped would not be erased whole.
    for (const line of lines) this.terminal.print(`${line.replace(/[^ -~]/g, '?').slice(0, (columns || 80) - 1)}\n`);
    this.drawn = lines.length;
  }
}

export function closingTable(results: readonly HostResult[]): ByteString[] {
  const width = results.reduce((widest, { host }) => Math.max(widest, host.length), 'HOST'.length);
  const row = (host: ByteString, status: string, changes: string | number, reason = '') =>
    `${host.padEnd(width)}  ${status.padEnd(9)}  ${`${changes}`.padStart(7)}  ${reason}`.replace(/ +$/, '');
  return [
    '',
    row('HOST', 'RESULT', 'CHANGES'),
    ...results.map(({ host, status, changes, reason }) => row(host, status, changes, reason)),
  ];
}
