import { randomBytes } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { NO_METADATA, pathOf } from '../../engine/core/entry.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { FileType, isDirectory } from '../../engine/core/mode.ts';
import { joinPath, partsOf } from '../../engine/core/path.ts';
import { TRASH } from '../../engine/core/trash.ts';
import type { End } from '../../engine/ends/end.ts';
import type { RunRecord } from './record.ts';
import type { State } from './state.ts';
import type { Tree } from './tree.ts';

/** What a run's folder holds. `WHOLE` says that the run ended and that no undo has begun; it lands after the record. */
export const [OLD, RECORD, WHOLE, UNSURE] = ['old', 'record', 'whole', 'unsure'];

export const MAX_RECORD_BYTES = 1024 ** 3;

const RUN_NAME = /^(\d{6,15})_(\d{4}-\d\d-\d\dT\d\d)(\d\d)(\d\d)Z_[0-9a-f]{4}$/;

export interface Run {
  readonly name: ByteString;
  /** Runs go in the order of their numbers, whatever the clock has done. */
  readonly number: number;
  /** Milliseconds from 1970. */
  readonly time: number;
}

/** The newest first. Undefined if the destination is not there. */
export async function runsIn(end: End, top: ByteString): Promise<Run[] | undefined> {
  const found = await end.list(top, { names: [TRASH] });
  if (!found?.[0]) return found && [];
  const path = joinPath(top, TRASH);
  if (!isDirectory(found[0].mode))
    throw new SyncError(Exit.fileSelection, `"${path}" is not a directory; move it away`);
  const runs = ((await end.list(path)) ?? []).flatMap(({ name, mode }) => {
    const [, number, ...time] = RUN_NAME.exec(name) ?? [];
    return number && isDirectory(mode) ? { name, number: Number(number), time: Date.parse(`${time.join(':')}Z`) } : [];
  });
  return runs.sort((a, b) => b.number - a.number || b.time - a.time);
}

export function nameAfter([newest]: readonly Run[]): ByteString {
  const number = `${(newest?.number ?? 0) + 1}`.padStart(6, '0');
  return `${number}_${new Date().toISOString().replace(/:|\.\d+/g, '')}_${randomBytes(2).toString('hex')}`;
}

export const folderOf = (top: ByteString, run: ByteString): ByteString => joinPath(top, `${TRASH}/${run}`);

/** Makes the destination too, like `top`, if it is missing. */
export function makeFolder(tree: Tree, run: ByteString, top: State, words: readonly ByteString[]): Promise<void> {
  const old = { ...NO_METADATA, mode: FileType.directory | 0o700, mtime: top.mtime };
  const path = `${TRASH}/${run}/${OLD}`;
  const states = new Map([
    ['', top],
    [path, old],
  ]);
  // A scan would leave the trash out. The top is sent so that it is opened if it is read-only, and keeps its time.
  return withIfAllowed('-t', (more) =>
    tree.send(states, ['--files-from=-', ...words, ...more], { names: ['.', path] }),
  );
}

export function writeRecord(
  tree: Tree,
  run: ByteString,
  record: RunRecord,
  words: readonly ByteString[],
): Promise<void> {
  const given = new Map([[RECORD, encodeRecord(record)]]);
  if (!record.header.forecast) given.set(WHOLE, Buffer.alloc(0));
  const errand = { side: 'receiver', directory: folderOf(tree.top, run), given } as const;
  // Only a receiver that may set owners makes it root's, and an undo sets owners only by root's records.
  return withIfAllowed('-o', (more) => tree.run({ ...errand, words: ['-rIW', '--numeric-ids', ...words, ...more] }));
}

function encodeRecord({ header, changes }: RunRecord): Buffer {
  const lines = [{ ...header, count: changes.length }, ...changes].map((line) =>
    Buffer.from(`${JSON.stringify(line)}\n`, 'latin1'),
  );
  if (lines.reduce((sum, { length }) => sum + length, 0) <= MAX_RECORD_BYTES) return Buffer.concat(lines);
  throw new SyncError(Exit.memory, '--trash: the record of this run would be over 1 GiB; copy the tree in parts');
}

/** A shared directory lets only its owner set its time, and some disks let nobody set owners. */
function withIfAllowed(option: ByteString, send: (words: ByteString[]) => Promise<void>): Promise<void> {
  return send([option]).catch((failure) => {
    if (asSyncError(failure).exitCode !== Exit.partial) throw failure;
    return send([]);
  });
}

/**
 * A run's `OLD` as --backup-dir and --link-dest must name it. rsync goes from the destination, but a recent rrsync from
 * its own top, so a server is asked by which of the two it finds the record.
 */
export async function oldFilesOf(tree: Tree, run: ByteString): Promise<ByteString> {
  const { end, top } = tree;
  if (end.isHere || end.server?.daemon || partsOf(top).length === 0) return `${TRASH}/${run}/${OLD}`;
  const record = `${run}/${RECORD}`;
  const states = new Map([[record, { ...NO_METADATA, mode: FileType.regular | 0o600 }]]);
  for (const trash of [TRASH, `/${partsOf(top).join('/')}/${TRASH}`]) {
    let isFound = false;
    await tree.send(states, ['-ii', `--link-dest=${trash}`], {
      settings: { dryRun: true },
      onEvent(event) {
        isFound ||= event.type === 'item' && pathOf(event.entry) === record && !(event.changes & Change.created);
      },
    });
    if (isFound) return `${trash}/${run}/${OLD}`;
  }
  throw new SyncError(
    Exit.unsupported,
    `--trash: the server does not find ${TRASH} by --link-dest; name the destination from the top of rrsync's directory`,
  );
}
