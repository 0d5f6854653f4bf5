import { createHash } from 'node:crypto';
import { Allowance } from '../../core/allowance.ts';
import { eachOf } from '../../core/together.ts';
import { failedWith } from '../../storage/error.ts';
import { type Body, type Bucket, bodyOf, escapeKey, type Headers, type Reply } from './bucket.ts';
import { fileFailure } from './failures.ts';
import { plainEtag } from './listing.ts';
import { element, textIn } from './xml.ts';

const MIB = 1024 * 1024;
export const PART_BYTES = 8 * MIB;
/** For the parts of all files. One that is no longer than `UNCOUNTED_BYTES` does not wait behind them. */
const MEMORY_BYTES = 80 * MIB;
const UNCOUNTED_BYTES = MIB;
const MAX_PARTS = 10_000;
/** Leaves parts for a file that grows while it is sent. */
const PLANNED_PARTS = 9000;
export const LARGEST_SINGLE_COPY = 5 * 1024 * MIB;
const COPIES_AT_ONCE = 8;

export interface Written {
  readonly etag: string;
  readonly size: number;
  readonly during: Reply['during'];
}

type Pieces = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
/** Sends one part: a body, or the headers of a copy. */
type SendPart = (number: number, part: { body?: Body; headers?: Headers }) => Promise<void>;

export const partBytesFor = (size: number) => Math.max(PART_BYTES, Math.ceil(size / PLANNED_PARTS / MIB) * MIB);

/** Makes objects, wholly or not at all. */
export class Writer {
  private readonly memory = new Allowance(MEMORY_BYTES);
  private readonly inParts = new Set<Promise<unknown>>();

  constructor(
    private readonly bucket: Bucket,
    private readonly largestSingleCopy = LARGEST_SINGLE_COPY,
  ) {}

  async put(key: string, headers: Headers, content: Pieces, expectedSize: number): Promise<Written> {
    const { memory } = this;
    const parts = cut(content, partBytesFor(expectedSize));
    const share = expectedSize > UNCOUNTED_BYTES ? Math.min(expectedSize, partBytesFor(expectedSize)) : 0;
    let held = 0;
    const next = async () => {
      if (share > 0) await memory.take(share);
      held = share;
      return parts.next();
    };
    try {
      const first = await next();
      if (first.done) {
        const reply = await this.bucket.send({ method: 'PUT', key, headers, body: first.value });
        return { etag: plainEtag(reply.headers.etag), size: first.value.length, during: reply.during };
      }
      return await this.byParts(key, headers, async (sendPart) => {
        const sending: Promise<unknown>[] = [];
        const failures: unknown[] = [];
        let size = 0;
        try {
          for (let part: IteratorResult<Body, Body> = first; failures.length === 0; part = await next()) {
            if (sending.length === MAX_PARTS) throw fileFailure('EFBIG', 'the file has grown too much as it was sent');
            const sent = sendPart(sending.length + 1, { body: part.value }).catch((error) => failures.push(error));
            sending.push(sent.finally(() => memory.give(share)));
            held = 0;
            size += part.value.length;
            if (part.done) break;
          }
        } finally {
          await Promise.all(sending);
        }
        if (failures.length > 0) throw failures[0];
        return size;
      });
    } finally {
      memory.give(held);
    }
  }

  /** On the server. It fails if the source no longer has that ETag. */
  async copy(from: { key: string; etag: string; size: number }, key: string, headers: Headers): Promise<Written> {
    const { size } = from;
    const source = {
      'x-amz-copy-source': `/${this.bucket.name}/${escapeKey(from.key)}`,
      'x-amz-copy-source-if-match': `"${from.etag}"`,
    };
    if (size <= this.largestSingleCopy) {
      const all = { ...headers, ...source, 'x-amz-metadata-directive': 'REPLACE' };
      const { xml, during } = await this.bucket.send({ method: 'PUT', key, headers: all, answer: 'CopyObjectResult' });
      return { etag: plainEtag(textIn(xml, 'ETag')), size, during };
    }
    const step = Math.max(partBytesFor(size), Math.floor(this.largestSingleCopy / 16));
    const indexes = Array.from({ length: Math.ceil(size / step) }, (_, index) => index);
    return this.byParts(key, headers, async (sendPart) => {
      await eachOf(indexes, COPIES_AT_ONCE, (index) => {
        const range = `bytes=${index * step}-${Math.min(size, (index + 1) * step) - 1}`;
        return sendPart(index + 1, { headers: { ...source, 'x-amz-copy-source-range': range } });
      });
      return size;
    });
  }

  /** Waits until each upload in parts has been completed or taken back. */
  async settle(): Promise<void> {
    await Promise.allSettled(this.inParts);
  }

  private byParts(key: string, headers: Headers, sendAll: (sendPart: SendPart) => Promise<number>): Promise<Written> {
    const work = this.upload(key, headers, sendAll).finally(() => this.inParts.delete(work));
    this.inParts.add(work);
    return work;
  }

  private async upload(key: string, headers: Headers, sendAll: (sendPart: SendPart) => Promise<number>) {
    const { bucket } = this;
    // Only its answer tells what there is to take back.
    const begin = { method: 'POST', key, query: { uploads: '' }, headers, outlastsClose: true } as const;
    const begun = await bucket.send({ ...begin, answer: 'InitiateMultipartUploadResult' });
    const query = { uploadId: textIn(begun.xml, 'UploadId') ?? '' };
    if (query.uploadId === '') throw fileFailure('EIO', 'the service gave the upload no name');
    try {
      const parts: string[] = [];
      const size = await sendAll(async (number, part) => {
        const request = { key, query: { ...query, partNumber: `${number}` }, ...part };
        const reply = await bucket.send({ method: 'PUT', ...request, ...(!part.body && { answer: 'CopyPartResult' }) });
        const etag = textIn(reply.xml, 'ETag') ?? reply.headers.etag ?? '';
        parts[number - 1] = `<Part>${element('PartNumber', number)}${element('ETag', etag)}</Part>`;
      });
      const body = bodyOf(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`);
      const answer = 'CompleteMultipartUploadResult';
      const { xml, during } = await bucket.send({ method: 'POST', key, query, body, answer });
      return { etag: plainEtag(textIn(xml, 'ETag')), size, during: [begun.during[0], during[1]] as const };
    } catch (error) {
      await this.takeBack(key, query, error);
      throw error;
    }
  }

  /** If the parts stay, the failure that left them says so. */
  private async takeBack(key: string, query: Headers, cause: unknown): Promise<void> {
    await this.bucket.send({ method: 'DELETE', key, query, outlastsClose: true }).catch((error) => {
      if (failedWith(error, 'ENOENT') || !(cause instanceof Error)) return;
      const more = `; the unfinished upload of ${JSON.stringify(escapeKey(key))} could not be aborted`;
      Object.assign(
        cause,
        failedWith(cause) ? { description: cause.description + more } : { message: cause.message + more },
      );
    });
  }
}

/** Cuts content into parts of one length, and sums each on the way. It returns the last, which may be shorter. */
async function* cut(content: Pieces, partBytes: number): AsyncGenerator<Body, Body> {
  let [pieces, length, md5] = [[] as Uint8Array[], 0, createHash('md5')];
  for await (let rest of content) {
    while (rest.length > 0) {
      if (length === partBytes) {
        yield { pieces, length, md5: md5.digest('base64') };
        [pieces, length, md5] = [[], 0, createHash('md5')];
      }
      const piece = rest.subarray(0, partBytes - length);
      rest = rest.subarray(piece.length);
      md5.update(piece);
      pieces.push(piece);
      length += piece.length;
    }
  }
  return { pieces, length, md5: md5.digest('base64') };
}
