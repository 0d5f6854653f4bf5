import { fromText } from '../../../core/bytes.ts';
import { listStreams } from '../../../sys/windows/streams.ts';
import { StorageError } from '../../error.ts';
import type { Location } from '../../resolver.ts';
import { errorOf, pathOf } from './successor.ts';

/** Browsers add it to each download, to say where that came from. */
const MARK_OF_THE_WEB = 'Zone.Identifier';

/** See `Limits.checkCarried`. */
export function checkCarried(file: Location): void {
  const streams = listStreams(pathOf(file));
  if (!Array.isArray(streams)) throw errorOf(streams, 'Its alternate data streams cannot be listed');
  const lost = streams.find((name) => name !== MARK_OF_THE_WEB);
  if (lost === undefined) return;
  const reason = `Its alternate data stream "${fromText(lost)}" is not copied; save that, and remove the file yourself`;
  throw new StorageError('ENOTSUP', undefined, reason);
}
