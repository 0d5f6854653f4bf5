// What a run did: a line of JSON for the run, and one for each name. docs/beyond-rsync.md describes it.
// Anyone who can write to a destination can write a record, so nothing in one is taken on trust.

import * as v from 'valibot';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { kindOf } from '../../engine/core/mode.ts';
import { MAX_PATH, splitPath } from '../../engine/core/path.ts';
import { RECORD_FORMAT, TRASH } from '../../engine/core/trash.ts';

const MAX_LINE = 64 * 1024 ** 2;

const upTo = (highest: number) => v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(highest));
const bytes = v.pipe(v.string(), v.regex(/^[^\u0100-\uffff]*$/));
const name = v.pipe(bytes, v.maxLength(MAX_PATH), v.excludes('\0'));
const id = upTo(2 ** 32 - 1);
const isInside = (path: ByteString) =>
  path === '' || path.split('/').every((part) => !['', '.', '..', TRASH].includes(part));

const STATE = v.object({
  mode: v.pipe(
    upTo(0o177777),
    v.check((mode) => kindOf(mode) !== undefined, 'no file has this type'),
  ),
  size: upTo(Number.MAX_SAFE_INTEGER),
  mtime: v.pipe(v.number(), v.safeInteger()),
  mtimeNanos: upTo(999_999_999),
  uid: id,
  gid: id,
  major: v.optional(id),
  minor: v.optional(id),
  target: v.optional(name),
  /** Sorted by name, with ACLs among them. */
  xattrs: v.optional(v.array(v.tuple([name, bytes]))),
});
const CHANGE = v.object({
  path: v.pipe(name, v.check(isInside, 'it is not within the destination')),
  before: v.optional(STATE),
  after: v.optional(STATE),
  /** More than its attributes changed. */
  isReplaced: v.optional(v.boolean()),
});
const HEADER = v.object({
  format: v.literal(RECORD_FORMAT, `this kitesync reads only format ${RECORD_FORMAT}; a later one may have written it`),
  count: upTo(Number.MAX_SAFE_INTEGER),
  acls: v.boolean(),
  xattrs: v.boolean(),
  fakeSuper: v.boolean(),
  /** Each `after` is only what the source had, with a time that holds if the run kept times. */
  forecast: v.optional(v.object({ times: v.boolean() })),
  /** Until the run has ended: names its process and host, as a snapshot's note does. */
  note: v.optional(name),
  /** The run that this is another try of. */
  continues: v.optional(name),
});

/** What has a name in the destination. */
export type State = v.InferOutput<typeof STATE>;
/** A name that the run changed, or a directory above one. */
export type Change = v.InferOutput<typeof CHANGE>;
export type Header = Omit<v.InferOutput<typeof HEADER>, 'count'>;
/** How the destination's attributes are to be read and set. */
export type Keeping = Pick<Header, 'acls' | 'xattrs' | 'fakeSuper'>;

export interface RunRecord {
  readonly header: Header;
  /** A directory comes before what is in it. */
  readonly changes: readonly Change[];
}

export function readRecord(content: Buffer, file: ByteString): RunRecord {
  let [at, number] = [0, 0];
  const refusal = (cause: string) =>
    new SyncError(
      Exit.fileIo,
      `${file}:${number}: ${cause}. Nothing was changed; remove the file to pass over its run`,
    );
  const next = <Schema extends v.GenericSchema>(schema: Schema): v.InferOutput<Schema> => {
    const end = content.indexOf('\n', at);
    number++;
    if (end < 0 || end - at > MAX_LINE) throw refusal(end < 0 ? 'it is cut short' : 'the line is over 64 MiB');
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), schema), content.toString('latin1', at, end));
    at = end + 1;
    if (parsed.success) return parsed.output;
    const [issue] = parsed.issues;
    throw refusal(`${v.getDotPath(issue) ?? 'the line'} is wrong (${issue.message.slice(0, 200)})`);
  };

  const header = next(HEADER);
  const changes = new Map<ByteString, Change>();
  while (changes.size < header.count) {
    const change = next(CHANGE);
    const { path } = change;
    if (changes.has(path) || (path !== '' && !changes.has(splitPath(path)[0])))
      throw refusal('the path is out of order');
    changes.set(path, change);
  }
  if (at < content.length) throw refusal('more follows its last line');
  return { header, changes: [...changes.values()] };
}
