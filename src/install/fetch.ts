import type { ByteString } from '../core/bytes.ts';
import { isRegular } from '../core/mode.ts';
import { splitPath } from '../core/path.ts';
import type { Host } from '../session/host.ts';
import { runErrand } from '../session/transfer.ts';
import { tolerating } from '../storage/error.ts';
import type { Directory } from '../storage/storage.ts';
import { ContentWriter, copyContentNow } from '../transfer/destination/content-writer.ts';
import type { Change } from './plan.ts';
import type { Volumes } from './volumes.ts';

/** Below this, a delta saves less than it costs. */
const SMALLEST_BASIS = 4096;

/** Where objects come from: a directory as kitesync names one, and the options that reach it. */
export interface ObjectSource {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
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
  host: Host,
): Promise<number> {
  const wanted = new Set<string>(scratch.list());
  const names: ByteString[] = [];
  let largest = 0;
  for (const change of changes) {
    const { sha256, size = 0 } = change.after ?? {};
    if (sha256 === undefined || change.inPlace || wanted.has(sha256)) continue;
    wanted.add(sha256);
    names.push(source.nameOf(sha256));
    largest = Math.max(largest, size);
    tolerating(() => placeBasis(change, volumes, scratch, sha256));
  }
  if (names.length === 0) return 0;
  const words = [
    ...source.options,
    '--no-relative',
    '--ignore-times',
    `--max-size=${largest}`,
    '--',
    source.url,
    `${scratch.path}/`,
  ];
  return (await runErrand({ words, names, settings: { strictSizes: true } }, host)).bytesReceived;
}

/** The engine replaces a file by a rename, so a link to the installed one is safe. */
function placeBasis({ volume, path, before }: Change, volumes: Volumes, scratch: Directory, sha256: string): void {
  const { mode = 0, size = 0 } = before ?? {};
  if (!isRegular(mode) || size < SMALLEST_BASIS) return;
  const [parent, name] = splitPath(path);
  const home = volumes.directory(volume, parent);
  if (tolerating(() => scratch.makeHardLink(sha256, home, name) ?? true)) return;
  const source = home.openFile(name);
  const copy = scratch.createFile(sha256, 0o600);
  try {
    copyContentNow(source, new ContentWriter(copy), size);
  } finally {
    source.close();
    copy.close();
  }
}
