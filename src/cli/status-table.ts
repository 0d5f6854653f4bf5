// The one form of `kitedist --status`, `netkite --status`, `kitepup fleet` and `kitesync --snapshots`: see docs/status.md.
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { jsonLine } from '../engine/report/json.ts';
import { wallClock } from '../engine/sys/local-time.ts';

/** The exit code of a status in which some row is not `ok`. */
export const NEEDS_ATTENTION = 2;
export const PROMETHEUS_HELP = "show the status in Prometheus's text format";
/** One long value must not push every row's later columns off the screen. */
const WIDEST_PADDING = 40;
/** The end of the year 9999. */
const LAST_SECOND = 253_402_300_799;

export type StatusFormat = 'text' | 'json' | 'prometheus';

export interface StatusRow {
  /** False for a host that someone should look at. */
  readonly ok: boolean;
}

type FieldOf<Row, Value> = { [Name in keyof Row]-?: Row[Name] extends Value | undefined ? Name : never }[keyof Row];

/**
 * A field of the rows, named in camel case. No two rows may agree in all their `key` columns. A `label` is a short word
 * such as a state or a version. A `note` is free text, which Prometheus is not given. A `time` is in seconds since 1970.
 */
export type StatusColumn<Row> =
  | { readonly name: FieldOf<Row, ByteString> & string; readonly kind: 'key' | 'label' | 'note' }
  | { readonly name: FieldOf<Row, number> & string; readonly kind: 'time' | 'count'; readonly help: string };

export interface StatusTable<Row extends StatusRow> {
  /** It starts the name of each metric. */
  readonly program: string;
  /** What a row is about, if not a host. */
  readonly subject?: string;
  readonly columns: readonly StatusColumn<Row>[];
  /** Their text may come from anyone. */
  readonly rows: readonly Row[];
}

export function statusFormat(flags: { json?: boolean | undefined; prometheus?: boolean | undefined }): StatusFormat {
  if (flags.json && flags.prometheus) throw new UsageError('--prometheus cannot be used with --json');
  return flags.json ? 'json' : flags.prometheus ? 'prometheus' : 'text';
}

export function statusExitCode(rows: readonly StatusRow[]): number {
  return rows.every(({ ok }) => ok) ? 0 : NEEDS_ATTENTION;
}

/** All is escaped, so it goes to `Terminal.print`. In JSON each row is a `status` event; the caller adds `finish`. */
export function formatStatus<Row extends StatusRow>(table: StatusTable<Row>, format: StatusFormat): ByteString {
  const lines = format === 'json' ? jsonLines(table) : format === 'text' ? textLines(table) : metricLines(table);
  return lines.join('');
}

/** With no control character, and as valid UTF-8. The final dot keeps a line end from being let through. */
const plain = (text: unknown): ByteString =>
  escapeLine(`${text ?? ''}.`, 'utf8')
    .slice(0, -1)
    .replaceAll('\t', '\\#011');
export const metricLabel = (name: string, value: unknown) => `${name}="${plain(value).replace(/["\\]/g, '\\$&')}"`;
const wordsIn = (name: string, separator: string) => name.replace(/(?=[A-Z])/g, separator).toLowerCase();
const widthOf = (text: ByteString) => text.replace(/[\x80-\xbf]/g, '').length;

function jsonLines<Row extends StatusRow>({ columns, rows }: StatusTable<Row>): ByteString[] {
  return rows.map((row) => {
    const event = { type: 'status', ...Object.fromEntries(columns.map(({ name }) => [name, row[name]])), ok: row.ok };
    return jsonLine(event);
  });
}

function timeText(seconds: unknown): ByteString {
  const isDate = typeof seconds === 'number' && seconds >= 0 && seconds < LAST_SECOND;
  return isDate ? wallClock(seconds).toISOString().slice(0, 19).replace('T', ' ') : '';
}

function textLines<Row extends StatusRow>({ columns, rows }: StatusTable<Row>): ByteString[] {
  const cellsOf = (row: Row) =>
    columns.map(({ name, kind }) => (kind === 'time' ? timeText : plain)(row[name]) || (kind === 'note' ? '' : '-'));
  const lines = [columns.map(({ name }) => wordsIn(name, ' ').toUpperCase()), ...rows.map(cellsOf)];
  const widths = columns.map((_, column) =>
    lines.reduce((most, cells) => Math.max(most, Math.min(widthOf(cells[column] ?? ''), WIDEST_PADDING)), 0),
  );
  const padded = (cell: ByteString, column: number) =>
    cell + ' '.repeat(Math.max(0, (widths[column] ?? 0) - widthOf(cell)));
  return lines.map(
    (cells) =>
      `${cells
        .map(padded)
        .join('  ')
        .replace(/(?<! ) +$/, '')}\n`,
  );
}

function metricLines<Row extends StatusRow>(table: StatusTable<Row>): ByteString[] {
  const { program, subject = 'host', columns, rows } = table;
  const gauge = (suffix: string, help: string, labelKinds: readonly string[], sampleOf: (row: Row) => unknown) => {
    const metric = `${program}_${subject}_${suffix}`;
    const labels = columns.filter(({ kind }) => labelKinds.includes(kind));
    const labelsOf = (row: Row) => labels.map(({ name }) => metricLabel(wordsIn(name, '_'), row[name]));
    const samples = rows
      .filter((row) => Number.isFinite(sampleOf(row)))
      .map((row) => `${metric}{${labelsOf(row).join(',')}} ${sampleOf(row)}\n`);
    return [`# HELP ${metric} ${help}\n`, `# TYPE ${metric} gauge\n`, ...samples];
  };
  return [
    ...gauge('ok', `1 if all is well with the ${subject}, and 0 if it needs attention.`, ['key'], ({ ok }) => +ok),
    ...gauge('info', `Always 1; the labels are the ${subject}'s state.`, ['key', 'label'], () => 1),
    ...columns.flatMap((column) => {
      if (!('help' in column)) return [];
      const suffix = `${wordsIn(column.name, '_')}${column.kind === 'time' ? '_timestamp_seconds' : ''}`;
      return gauge(suffix, column.help, ['key'], (row) => row[column.name]);
    }),
  ];
}
