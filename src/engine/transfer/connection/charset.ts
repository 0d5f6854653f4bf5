import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { loadIconv } from '../../sys/packages.ts';

/** Converts names between this end's character set and the wire's UTF-8; undefined for one that would be changed. */
export interface NameConverter {
  toWire(name: ByteString): ByteString | undefined;
  fromWire(name: ByteString): ByteString | undefined;
}

const WIRE_CHARSET = 'utf-8';

export function nameConverter(charset: string): NameConverter {
  const iconv = loadIconv();
  if (!iconv.encodingExists(charset))
    throw new SyncError(Exit.unsupported, `unknown character set for --iconv: ${charset}`);
  const recode = (name: ByteString, from: string, to: string) =>
    iconv.encode(iconv.decode(toBuffer(name), from, { stripBOM: false }), to).toString('latin1');
  // The library substitutes for what it cannot convert, which only the way back reveals.
  const exactly = (name: ByteString, from: string, to: string) => {
    const converted = recode(name, from, to);
    return recode(converted, to, from) === name ? converted : undefined;
  };
  return {
    toWire: (name) => exactly(name, charset, WIRE_CHARSET),
    fromWire: (name) => exactly(name, WIRE_CHARSET, charset),
  };
}
