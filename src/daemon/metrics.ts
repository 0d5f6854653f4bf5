// The daemon's metrics, in Prometheus's text format. docs/daemon.md describes each.
import type { Server } from 'node:net';
import { metricLabel } from '../cli/status-table.ts';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError } from '../engine/core/errors.ts';
import { REFUSAL_REASONS } from './module.ts';

const METRICS = {
  connections_total: 'Connections accepted.',
  connections: 'Connections that are open.',
  pending_connections: 'Connections that have not yet been let into a module.',
  module_connections_total: 'Clients let into a module.',
  module_connections: 'Clients that are in a module.',
  refusals_total: 'Connections that ended before a transfer began, by reason.',
  transfers_total: 'Transfers that have ended, by exit code.',
  sent_bytes_total: 'Bytes sent in transfers that have ended.',
  received_bytes_total: 'Bytes received in transfers that have ended.',
  workers: 'Worker processes that are running.',
  worker_starts_total: 'Worker processes started.',
  worker_deaths_total: 'Worker processes that ended without being asked to.',
  config_problems: 'Mistakes in the text of the configuration.',
  certificate_expiry_timestamp_seconds: 'When the first certificate of the chain expires; 0 if TLS cannot work.',
} as const;

type Name = keyof typeof METRICS;
/** The values that are not counted here, but read for each scrape. */
export type Readings = Partial<Record<Name, number>>;

/** A label holds a module's name or one of a few words, and never a client's text, so the series are few. */
export class Metrics {
  private readonly series = new Map<Name, Map<ByteString, number>>();

  constructor(private readonly read: () => Promise<Readings>) {
    // Prometheus sees no increase in a series that begins at 1.
    this.add('connections_total', 0);
    for (const reason of REFUSAL_REASONS) this.add('refusals_total', 0, { reason });
  }

  add(name: Name, amount = 1, labels: Record<string, ByteString> = {}): void {
    const pairs = Object.entries(labels).map(([label, value]) => metricLabel(label, value));
    const key = pairs.length > 0 ? `{${pairs.join(',')}}` : '';
    const series = this.series.get(name) ?? new Map<ByteString, number>();
    this.series.set(name, series.set(key, (series.get(key) ?? 0) + amount));
  }

  /** Starts a module's series at 0. */
  addModule(module: ByteString): void {
    for (const name of [
      'module_connections_total',
      'module_connections',
      'sent_bytes_total',
      'received_bytes_total',
    ] as const)
      this.add(name, 0, { module });
  }

  async createServer(): Promise<Server> {
    return (await import('node:http')).createServer((request, response) => {
      const answer = (status: number, text: ByteString) =>
        response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(toBuffer(text));
      if (request.url?.split('?')[0] !== '/metrics') answer(404, 'try /metrics\n');
      else
        this.render().then(
          (text) => answer(200, text),
          (error) => answer(500, `${asSyncError(error).message}\n`),
        );
    });
  }

  private async render(): Promise<ByteString> {
    const readings = await this.read();
    const lines = (Object.keys(METRICS) as Name[]).flatMap((name) => {
      const series = readings[name] === undefined ? [...(this.series.get(name) ?? [])] : [['', readings[name]]];
      const type = name.endsWith('_total') ? 'counter' : 'gauge';
      const samples = series.map(([labels, value]) => `kitesync_${name}${labels} ${value}`);
      return [`# HELP kitesync_${name} ${METRICS[name]}`, `# TYPE kitesync_${name} ${type}`, ...samples];
    });
    return `${lines.join('\n')}\n`;
  }
}
