import { appendFileSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { rewording } from '../engine/core/failures.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { writeSyslog } from '../engine/sys/services.ts';

const TYPES = ['change', 'info', 'notice', 'nerror', 'ferror', 'warning', 'debug'] as const;
const FACILITIES = ['stdout', 'file', 'syslog', 'notify'] as const;
const DAEMON_FACILITY = 3;

export type MessageType = (typeof TYPES)[number];
export type Say = (type: MessageType, text: ByteString) => void;

export const isError = (type: MessageType): boolean => type === 'nerror' || type === 'ferror';

/** Which types of message go where. */
export type Facilities = Partial<Record<(typeof FACILITIES)[number], ReadonlySet<MessageType>>> & {
  readonly path?: ByteString;
};

/** Reads `FACILITY=TYPES:...`, where a file is `file=PATH=TYPES`. */
export function parseFacilities(text: ByteString, allowed: readonly string[] = FACILITIES): Facilities {
  const pairs = text.split(':').flatMap((part): [string, unknown][] => {
    const [, spelled = '', path, list = ''] = /^([^=]*)=(?:(.*)=)?([^=]*)$/s.exec(part) ?? [];
    const facility = spelled.toLowerCase();
    if (!allowed.includes(facility) || (facility === 'file') !== Boolean(path)) {
      throw new UsageError(
        `"${part}" is not a log facility; use ${allowed.map((name) => `${name}=${name === 'file' ? 'PATH=' : ''}TYPES`).join(', ')}`,
      );
    }
    const types = (list.toLowerCase().match(/[^,]+/g) ?? []).flatMap((word) => {
      const found = TYPES.filter((type) => (word === 'all' ? type !== 'debug' : type === word));
      if (found.length === 0) throw new UsageError(`"${word}" is not a message type; use all, ${TYPES.join(', ')}`);
      return found;
    });
    return [[facility, new Set(types)], ...(path ? [['path', path] as [string, unknown]] : [])];
  });
  return Object.fromEntries(pairs);
}

export const parseRemoteFacilities = (text: ByteString): Facilities => parseFacilities(text, ['file', 'syslog']);

/** Writes a message to the file and to syslog, if they are to have it. */
export function record({ file, path, syslog }: Facilities, tag: string, type: MessageType, line: ByteString): void {
  const text = escapeLine(`${line}\n`, 'utf8');
  if (syslog?.has(type)) writeSyslog(`${tag}[${process.pid}]`, DAEMON_FACILITY, text.slice(0, -1));
  if (path && file?.has(type)) appendFileSync(toBuffer(path), toBuffer(text));
}

/** Records a message about a host, and gives its line. */
export function logMessage(
  facilities: Facilities,
  { host, level, message }: { host: ByteString; level: MessageType; message: ByteString },
): ByteString {
  const line = message.startsWith(`${host}: `) ? message : `${host}: ${message}`;
  record(facilities, 'kitedist', level, line);
  return line;
}

/** So that a log which cannot be written is known before anything is done. */
export function checkLogFile({ path }: Facilities): void {
  const refusal = (error: Error) => new UsageError(`Cannot open log file for writing: ${path}: ${reasonOf(error)}`);
  if (path) rewording(() => appendFileSync(toBuffer(path), ''), refusal);
}
