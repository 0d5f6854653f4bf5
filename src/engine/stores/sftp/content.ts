// A file's bytes to and from the host, with enough requests in flight to fill a long link.
import type { ByteString } from '../../core/bytes.ts';
import { eventuallyTolerating, StorageError } from '../../storage/error.ts';
import { type Client, inBackground, Open } from './client.ts';
import { Request } from './packets.ts';

/** Four times the window of an OpenSSH channel. */
const WINDOW_BYTES = 8 * 1024 * 1024;

/** Shares one window among the files that are on their way. Each may always have one request, so none waits for another. */
export class Window {
  files = 0;

  get share(): number {
    return WINDOW_BYTES / this.files;
  }
}

/** Rejects with ENODATA, after the last piece, unless the file still has this size and time. */
export async function* download(
  client: Client,
  window: Window,
  path: ByteString,
  { size, mtime }: { readonly size: number; readonly mtime: number },
): AsyncGenerator<Buffer> {
  const handle = await client.open(path, Open.read);
  const { piece } = client.limits;
  const ahead: Promise<Buffer>[] = [];
  let [asked, given] = [0, 0];
  window.files++;
  try {
    const askMore = () => {
      for (; asked < size && asked - given < window.share; asked += piece)
        ahead.push(inBackground(client.read(handle, asked, Math.min(piece, size - asked))));
    };
    for (askMore(); asked < size; askMore()) yield* take(ahead.splice(0, 1));
    const after = inBackground(eventuallyTolerating(() => client.fstat(handle), 'ENOTSUP', 'EACCES'));
    yield* take(ahead);
    const now = await after;
    if ((now?.size ?? size) !== size || (now?.times?.mtime ?? mtime) !== mtime) throw changed();
  } finally {
    window.files--;
    client.release(handle);
  }

  async function* take(replies: readonly Promise<Buffer>[]) {
    for (const reply of replies) {
      const data = await reply;
      if (data.length < Math.min(piece, size - given)) throw changed();
      given += data.length;
      yield data;
    }
  }
}

const changed = () => new StorageError('ENODATA', undefined, 'it changed on the host while it was being copied');

/** Resolves once all has been sent. The last writes are still in flight then, so that more can follow them at once. */
export async function upload(
  client: Client,
  window: Window,
  handle: ByteString,
  content: AsyncIterable<Uint8Array>,
): Promise<Promise<unknown>[]> {
  const { piece } = client.limits;
  const writes: { readonly position: number; readonly reply: Promise<unknown> }[] = [];
  let position = 0;
  window.files++;
  try {
    for await (const chunk of content) {
      const length = Math.ceil(chunk.length / Math.ceil(chunk.length / piece));
      for (let at = 0; at < chunk.length; at += length) {
        while (position - (writes[0]?.position ?? position) >= window.share) await writes.shift()?.reply;
        const data = chunk.subarray(at, at + length);
        writes.push({ position, reply: inBackground(client.call(Request.write, handle, BigInt(position), data)) });
        position += data.length;
      }
    }
    return writes.map(({ reply }) => reply);
  } finally {
    window.files--;
  }
}
