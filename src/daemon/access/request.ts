import type { ByteString } from '../../engine/core/bytes.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import { MAX_ARGUMENTS } from '../../engine/session/server.ts';
import { nameConverter } from '../../engine/transfer/connection/charset.ts';
import type { Connection } from '../../engine/transfer/connection/connection.ts';
import { MAX_LINE } from '../../engine/wire/daemon.ts';
import { bounded } from '../../engine/wire/reader.ts';

const MAX_REQUEST_BYTES = 1024 * 1024;

/** What a client asks of a module. `asked` has the paths as they were sent, and `paths` without the module's name. */
export async function readArguments(connection: Connection, protocol: number, module: ByteString, charset: string) {
  const start = connection.reader.consumed;
  async function readWords(terminator: number): Promise<ByteString[]> {
    const words: ByteString[] = [];
    await connection.readWhile((reader) => {
      const word = reader.terminated(MAX_LINE, terminator);
      bounded(reader.consumed - start, MAX_REQUEST_BYTES, 'request length');
      if (word.includes('\0')) throw new ProtocolError('an argument holds a NUL');
      return word !== '' && bounded(words.push(word), MAX_ARGUMENTS, 'count of arguments') > 0;
    });
    return words;
  }

  const open = await readWords(protocol < 30 ? 0x0a : 0);
  const isSecluded = !open.includes('.') && open.some((word) => /^-[^-e]*s/.test(word));
  const converter = charset && open.some((word) => word.startsWith('--iconv=')) ? nameConverter(charset) : undefined;
  const secluded = isSecluded ? (await readWords(0)).slice(1).map((word) => converter?.fromWire(word) ?? word) : [];
  const words = [...open, ...secluded];
  const dot = words.includes('.') ? words.lastIndexOf('.') : words.length;
  // In the open, a client escapes option values as for a shell, and old ones put several paths in one word.
  const options = words.slice(0, dot).map((word) => (isSecluded ? word : word.replace(/\\(.)/gs, '$1')));
  const asked = words.slice(dot + 1);
  const paths = asked.flatMap((word) => {
    const path = word === module ? '' : word.startsWith(`${module}/`) ? word.slice(module.length + 1) : word;
    return isSecluded ? [path] : path.split(` ${module}/`);
  });
  return { options, asked, paths };
}
