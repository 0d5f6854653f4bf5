import { isUtf8 } from 'node:buffer';
import { expect, test, vi } from 'vitest';
import { formatStatus, statusExitCode, statusFormat } from '../../src/cli/status-table.ts';

const columns = [
  { name: 'host', kind: 'key' },
  { name: 'state', kind: 'label' },
  { name: 'lastSeen', kind: 'time', help: 'When.' },
  { name: 'detail', kind: 'note' },
];
const rows = [
  { host: 'caf\xc3\xa9', state: 'current', lastSeen: 86_400, ok: true },
  { host: 'database', state: 'failed', detail: 'no space', ok: false },
];
const shown = (format, given = rows) =>
  Buffer.from(formatStatus({ program: 'p', columns, rows: given }, format), 'latin1');

test('a status as aligned text, as events and as metrics', () => {
  vi.stubEnv('TZ', 'UTC');
  expect(`${shown('text')}`).toBe(`HOST      STATE    LAST SEEN            DETAIL
café      current  1970-01-02 00:00:00
database  failed   -                    no space
`);
  vi.unstubAllEnvs();
  expect(`${shown('json')}`.trim().split('\n').map(JSON.parse)).toEqual([
    { type: 'status', ...rows[0], host: 'café' },
    { type: 'status', ...rows[1] },
  ]);
  expect(`${shown('prometheus')}`.replace(/^# HELP .*\n/gm, '')).toBe(`# TYPE p_host_ok gauge
p_host_ok{host="café"} 1
p_host_ok{host="database"} 0
# TYPE p_host_info gauge
p_host_info{host="café",state="current"} 1
p_host_info{host="database",state="failed"} 1
# TYPE p_host_last_seen_timestamp_seconds gauge
p_host_last_seen_timestamp_seconds{host="café"} 86400
`);
  expect([statusExitCode(rows), statusExitCode(rows.slice(0, 1))]).toEqual([2, 0]);
  expect(() => statusFormat({ json: true, prometheus: true })).toThrow('--prometheus cannot be used with --json');
});

test('every byte stays text, in every format', () => {
  const texts = Array.from({ length: 256 }, (_, byte) => `a${String.fromCharCode(byte)}`).concat(
    'a\xc2\x9b',
    'a\\#012',
  );
  const odd = texts.map((text) => ({ host: text, state: text, lastSeen: 1e300, detail: text, ok: true }));
  const linesOf = (format) => {
    const bytes = shown(format, odd);
    expect([isUtf8(bytes), /\p{Cc}/u.test(`${bytes}`.replaceAll('\n', ''))]).toEqual([true, false]);
    return `${bytes}`.split('\n').slice(0, -1);
  };
  expect(linesOf('text')).toHaveLength(odd.length + 1);
  expect(new Set(linesOf('json').map((line) => JSON.parse(line).host)).size).toBe(odd.length);
  const samples = linesOf('prometheus').filter((line) => !line.startsWith('#'));
  expect(new Set(samples).size).toBe(3 * odd.length);
  for (const sample of samples) expect(sample).toMatch(/^\w+\{(\w+="([^"\\]|\\["\\])*",?)+\} [\de+]+$/);
});
