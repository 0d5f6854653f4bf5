// A listing has no metadata, so what objects had is remembered here. All of it may be lost or damaged at any time.
import { createHash } from 'node:crypto';
import { appendFileSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { addTo } from '../../core/group-by.ts';
import { attempt } from '../../storage/backends/portable/calls.ts';
import { bestEffort, ifPresent } from '../../storage/error.ts';
import type { Listed } from './listing.ts';
import type { Attributes } from './metadata.ts';

const VERSION = 1;
const RECORDS_PER_LINE = 1000;
const MAX_UNSAVED = 10_000;

/** The attributes of a key, if it has this ETag and size and was written between these two moments. */
export type Known = readonly [
  key: string,
  etag: string,
  size: number,
  from: number,
  to: number,
  attributes: Attributes,
];

export const stillHolds = ([, etag, size, from, to]: Known, object: Listed): boolean =>
  etag !== '' && etag === object.etag && size === object.size && from <= object.stamp && object.stamp <= to;

const digestOf = (text: string) => createHash('sha256').update(text).digest('hex').slice(0, 32);
const quietly = <T>(action: () => T) => bestEffort(() => attempt(action));

/** Has a file for each directory of a bucket. A line is a digest and a list of records, and later records count. */
export class AttributeCache {
  private readonly unsaved = new Map<string, Known[]>();
  private unsavedCount = 0;
  private readonly directory: string | undefined;

  constructor(bucketIdentity: string) {
    const { XDG_CACHE_HOME, LOCALAPPDATA, HOME } = process.env;
    const home = XDG_CACHE_HOME || LOCALAPPDATA || HOME;
    const path = `${home}${home === HOME ? '/.cache' : ''}/kitesync-s3/${VERSION}/${digestOf(bucketIdentity)}`;
    // Under sudo the home may be another user's, who must not choose our files' modes and owners.
    const isOurs = (place: string) => {
      const found = ifPresent(() => attempt(() => statSync(place)));
      return !found || !process.getuid || found.uid === process.getuid();
    };
    this.directory = quietly(() => {
      if (!home || !isOurs(home)) return undefined;
      mkdirSync(path, { recursive: true, mode: 0o700 });
      return isOurs(path) ? path : undefined;
    });
  }

  recall(prefix: string): Known[] {
    const text = this.onFile(prefix, (path) => readFileSync(path, 'utf8')) ?? '';
    const saved = text.split('\n').flatMap((line): Known[] => {
      const json = line.slice(line.indexOf(' ') + 1);
      return line.startsWith(`${digestOf(json)} `) ? JSON.parse(json) : [];
    });
    return saved.concat(this.unsaved.get(prefix) ?? []);
  }

  note(known: Known): void {
    if (!this.directory) return;
    const parent = posix.dirname(known[0]);
    addTo(this.unsaved, parent === '.' ? '' : `${parent}/`, known);
    if (++this.unsavedCount >= MAX_UNSAVED) this.save();
  }

  /** Replaces all that is known of a directory. */
  replace(prefix: string, records: readonly Known[]): void {
    this.unsaved.delete(prefix);
    this.onFile(prefix, (path) => (records.length > 0 ? writeFileSync(path, linesOf(records)) : rmSync(path)));
  }

  save(): void {
    for (const [prefix, records] of this.unsaved) this.onFile(prefix, (path) => appendFileSync(path, linesOf(records)));
    this.unsaved.clear();
    this.unsavedCount = 0;
  }

  private onFile<T>(prefix: string, use: (path: string) => T): T | undefined {
    return this.directory === undefined ? undefined : quietly(() => use(`${this.directory}/${digestOf(prefix)}`));
  }
}

function linesOf(records: readonly Known[]): string {
  let text = '';
  for (let at = 0; at < records.length; at += RECORDS_PER_LINE) {
    const json = JSON.stringify(records.slice(at, at + RECORDS_PER_LINE));
    text += `\n${digestOf(json)} ${json}`;
  }
  return text;
}
