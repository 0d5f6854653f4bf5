import type { Server } from 'node:net';
import { type ByteString, toText } from '../engine/core/bytes.ts';

const METRICS = {
  connections_total: 'Connections accepted.',
  refusals_total: 'Connections that ended before a transfer began.',
  transfers_total: 'Transfers that have ended, by exit code.',
  sent_bytes_total: 'Bytes sent in transfers that have ended.',
  received_bytes_total: 'Bytes received in transfers that have ended.',
  worker_starts_total: 'Worker processes started.',
  connections: 'Connections that are open.',
  pending_connections: 'Connections that have not yet been let into a module.',
  workers: 'Worker processes that are running.',
} as const;

type Name = keyof typeof METRICS;

/** Counters in Prometheus's text format. Labels hold only what the configuration names, never a client's text. */
export class Metrics {
  private readonly series = new Map<Name, Map<string, number>>();

  constructor(private readonly current: () => Partial<Record<Name, number>>) {}

  add(name: Name, amount = 1, labels: Record<string, ByteString> = {}): void {
    const pairs = Object.entries(labels).map(
      ([label, value]) => `${label}="${toText(value).replace(/[\\"]/g, '\\$&')}"`,
    );
    const key = pairs.length > 0 ? `{${pairs.join(',')}}` : '';
    const series = this.series.get(name) ?? new Map<string, number>();
    this.series.set(name, series.set(key, (series.get(key) ?? 0) + amount));
  }

  render(): string {
    const current = this.current();
    const lines = (Object.keys(METRICS) as Name[]).flatMap((name) => {
      const series = name in current ? [['', current[name]] as const] : [...(this.series.get(name) ?? [])];
      const type = name.endsWith('_total') ? 'counter' : 'gauge';
      const samples = series.map(([labels, value]) => `kitesync_${name}${labels} ${value}`);
      return [`# HELP kitesync_${name} ${METRICS[name]}`, `# TYPE kitesync_${name} ${type}`, ...samples];
    });
    return `${lines.join('\n')}\n`;
  }

  async createServer(): Promise<Server> {
    return (await import('node:http')).createServer((request, response) => {
      const isFound = request.url?.split('?')[0] === '/metrics';
      response.writeHead(isFound ? 200 : 404, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' });
      response.end(isFound ? this.render() : 'try /metrics\n');
    });
  }
}
