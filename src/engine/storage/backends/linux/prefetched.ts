// On a cold disk a small file's one chain of calls is cut after the open, so that many files' reads are under way at once.
import { bestEffortSoon } from '../../error.ts';
import type { Io, Place, WholeFile } from '../../io.ts';
import type { LinuxDirectory } from './directory.ts';

/** As `Io.readWhole`. */
export async function readPrefetched(io: Io, place: Place, buffer: Buffer, size: number): Promise<boolean> {
  const count = await bestEffortSoon(async () => {
    const file = await io.openFile(place.directory, place.name, place);
    try {
      await io.prefetch(file, size);
      return await io.read(file, buffer, size + 1, 0);
    } finally {
      await io.close(file);
    }
  });
  return count === size;
}

/** As `Io.placeWhole`. */
export async function placePrefetched(io: Io, file: WholeFile, source: Place): Promise<boolean> {
  const directory = file.directory as LinuxDirectory;
  directory.retain();
  try {
    const isRead = await readPrefetched(io, source, file.content, file.size);
    return isRead && (await io.placeWhole({ ...file, source: undefined }));
  } finally {
    directory.release();
  }
}
