import type { ByteString } from '../../engine/core/bytes.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import type { Storage } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { ContentReader } from '../../installer/contents.ts';
import { readJournal } from '../../installer/journal.ts';
import { openDirectory, type State } from '../../installer/state.ts';
import type { Place, Volumes } from '../../installer/volumes.ts';

/** The files that a rollback would replace or remove, and whose content is no longer what the last round left. */
export async function findEdits(
  state: State,
  volumes: Volumes,
  isThere: (place: Place) => boolean,
  pace: Pace,
): Promise<Place[]> {
  const reader = new ContentReader(pace);
  const edits: Place[] = [];
  for (const step of readJournal(state.directory, 'done')?.steps ?? []) {
    if (step.inPlace || !isThere(step)) continue;
    const [parent, name] = splitPath(step.path);
    const directory = volumes.directory(step.volume, parent);
    if (!isRegular(directory.stat(name)?.mode ?? 0)) continue;
    const { sums } = await reader.digest(directory.openFile(name), ['sha256']);
    if (sums[0] !== step.after?.sha256) edits.push(step);
  }
  return edits;
}

/** Copies a file to its own path under `top`, and gives where that is. */
export async function keepEdit(
  { volume, path }: Place,
  top: ByteString,
  volumes: Volumes,
  storage: Storage,
  pace: Pace,
): Promise<ByteString> {
  const [parent, name] = splitPath(path);
  const directory = openDirectory(storage, joinPath(top + volume, parent), true);
  try {
    const copy = directory.createFile(name, 0o600);
    try {
      await new ContentReader(pace).digest(volumes.directory(volume, parent).openFile(name), [], copy);
      copy.sync();
    } finally {
      copy.close();
    }
    directory.sync(false);
    return joinPath(directory.path, name);
  } finally {
    directory.close();
  }
}
