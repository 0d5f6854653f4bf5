import { runInternalTransfer } from '../client/internal-transfer.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { ProtocolError } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import { isRegular } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { bestEffort, ifPresent } from '../engine/storage/error.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { ContentWriter, copyContentNow } from '../engine/transfer/receiver/write/content-writer.ts';
import type { Change } from './plan.ts';
import type { Volumes } from './volumes.ts';

/** Below this, a delta saves less than it costs. */
export const SMALLEST_BASIS = 4096;

/** A directory as kitesync names one, and the options that reach it. */
export interface Address {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
}

/** Where objects come from. */
export interface ObjectSource extends Address {
  readonly runtime: Runtime;
  nameOf(sha256: string): ByteString;
}

/**
 * Brings the content that `changes` need into `scratch`, each under its SHA-256 and by delta against the file that it
 * will replace. Gives the bytes that came over the wire. Nothing is verified until it is staged.
 */
export async function fetchObjects(
  changes: readonly Change[],
  volumes: Volumes,
  source: ObjectSource,
  scratch: Directory,
): Promise<number> {
  const present = new Set<string>(scratch.list());
  const wanted: Wanted[] = [];
  for (const change of changes) {
    const { sha256, storedAs, size = 0 } = change.after ?? {};
    if (sha256 === undefined || change.inPlace || present.has(sha256)) continue;
    present.add(sha256);
    wanted.push(wantedFrom(source, { sha256, storedAs, size }));
    bestEffort(() => placeBasis(change, volumes, scratch, storedAs ?? sha256));
  }
  return fetchInto(scratch, wanted, source);
}

/** A file of a source, and the most that it may weigh. */
export interface Wanted {
  readonly name: ByteString;
  readonly size: number;
  readonly newName?: ByteString | undefined;
}

export interface SourceObject {
  readonly sha256: string;
  readonly storedAs?: string | undefined;
  readonly size: number;
}

export const wantedFrom = (source: ObjectSource, { sha256, storedAs, size }: SourceObject): Wanted => ({
  name: source.nameOf(storedAs ?? sha256),
  size,
  newName: storedAs && sha256,
});

/** Each file lands under its `newName`, or the last part of its name. None may be longer than the longest wanted. */
export async function fetchInto(directory: Directory, wanted: readonly Wanted[], source: Omit<ObjectSource, 'nameOf'>) {
  if (wanted.length === 0) return 0;
  const largest = wanted.reduce((most, { size }) => Math.max(most, size), 0);
  const flags = [...source.options, '--no-relative', '--ignore-times', '--chmod=F600', `--max-size=${largest}`];
  const words = [...flags, '--', source.url, `${directory.path}/`];
  let oversized: ByteString | undefined;
  const onEvent: EventSink = (event) => {
    if (event.type === 'notice' && event.kind === 'over-max-size') oversized ??= event.path;
  };
  const names = wanted.map(({ name }) => name);
  const settings = { strictSizes: true };
  const { bytesReceived } = await runInternalTransfer({ words, names, settings, onEvent }, source.runtime).finally(
    () => {
      for (const { name, newName } of wanted)
        if (newName) ifPresent(() => directory.rename(splitPath(name)[1], directory, newName));
    },
  );
  if (oversized) throw new ProtocolError(`${oversized} is oversized: it was to have at most ${largest} bytes`);
  return bytesReceived;
}

/** The engine replaces a file by a rename, so a link to the installed one is safe. */
function placeBasis(change: Change, volumes: Volumes, scratch: Directory, object: string): void {
  const { mode = 0, size = 0 } = change.before ?? {};
  if (!isRegular(mode) || size < SMALLEST_BASIS) return;
  const [home, name] = volumes.holder(change);
  if (bestEffort(() => scratch.makeHardLink(object, home, name) ?? true)) return;
  closing(home.openFile(name), (source) =>
    closing(scratch.createFile(object, 0o600), (copy) => copyContentNow(source, new ContentWriter(copy), size)),
  );
}
